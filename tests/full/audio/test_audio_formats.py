"""Files from other projects' test suites, saved in every odd way."""

import re

import av
import pytest

from macaw.audio import AudioPreprocessingPipeline
from macaw.errors import InvalidInputError
from tests.support.clips import EVALUATION_AUDIO, read_manifest

pytestmark = pytest.mark.full


def ffmpeg_duration_s(path):
    with av.open(path) as container:
        return sum(frame.samples / frame.rate for frame in container.decode(audio=0))


def test_each_file_has_the_right_duration_or_is_refused_with_the_cause():
    rows = read_manifest(EVALUATION_AUDIO / "formats.jsonl")
    assert rows
    for row in rows:
        path = row["audio"]
        if re.search("(36|45|53)bit", path.name):  # Neither libsndfile nor FFmpeg reads these.
            with pytest.raises(InvalidInputError, match="encoding is not supported"):
                AudioPreprocessingPipeline().process(path)
            continue
        duration_s = len(AudioPreprocessingPipeline().process(path)) / 16_000
        expected_s = row.get("duration") or ffmpeg_duration_s(path)
        assert duration_s == pytest.approx(expected_s, abs=0.005), path
