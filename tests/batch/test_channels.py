"""Files whose channels hold each other's sound."""

import io

import numpy as np
import pytest

from benchmarks.lines import Line
from macaw.audio import AudioFile
from macaw.batch.options import TranscriptionOptions
from macaw.batch.reader import read_windows
from macaw.batch.stereo import is_one_sound, start_transcription
from macaw.errors import UnavailableError
from macaw.models.side import SideRequest
from macaw.settings import Settings
from tests.batch.test_diarizer import MANIFEST, answer
from tests.support.clips import join, wav
from tests.support.live import side_by_side
from tests.support.uploads import FakeScheduler
from tests.support.voices import by

FIRST, SECOND = side_by_side(join(by(0, "weather"), 4.0), join(4.0, by(1, "order"))).T
MICROPHONE = FIRST + 0.7 * SECOND, 0.7 * np.roll(FIRST, 5) + SECOND
BLEED = Line(12, 3).carry(FIRST, SECOND), Line(12, 3).carry(SECOND, FIRST)


def file_of(channels):
    return AudioFile(io.BytesIO(wav(side_by_side(*channels))))


@pytest.mark.parametrize(
    ("channels", "expected"),
    [
        (MICROPHONE, True),
        ((FIRST + SECOND, -FIRST - SECOND), True),
        ((FIRST + SECOND, 0.2 * (FIRST + SECOND)), True),
        (BLEED, False),
        ((FIRST, SECOND), False),
        ((FIRST, np.roll(SECOND, -64_000)), False),
        ((FIRST, 0 * FIRST), False),
    ],
    ids=["microphone", "mirrored", "panned", "bleed", "in turn", "at once", "dead channel"],
)
def test_which_stereo_files_are_one_sound(channels, expected):
    assert is_one_sound(file_of(channels)) == expected


@pytest.mark.parametrize(("cancel_echo", "span_count"), [(True, 2), (False, 4)])
def test_bleed_gives_each_sentence_once(cancel_echo, span_count):
    options = TranscriptionOptions(split_channels=True, cancel_echo=cancel_echo)
    windows = [window for step in read_windows(file_of(BLEED), options) for window in step.windows]
    assert {window.channel for window in windows} == {0, 1}
    assert sum(len(window.spans) for window in windows) == span_count


def without_speaker_model(index, request):
    if isinstance(request, SideRequest):
        raise UnavailableError("no speaker model", "model_unavailable")
    return answer(index, request)


@pytest.mark.parametrize(
    ("engine", "split_channels", "decodes", "speakers", "warnings"),
    [
        (answer, False, 1, {"A", "B"}, []),
        (without_speaker_model, False, 1, {"A"}, ["speakers_left_out"]),
        (without_speaker_model, True, 2, {"A", "B"}, []),
    ],
)
async def test_a_stereo_microphone_is_heard_once_unless_its_channels_are_asked_for(
    engine, split_channels, decodes, speakers, warnings
):
    options = TranscriptionOptions(
        language="en", response_format="diarized_json", split_channels=split_channels
    )
    scheduler = FakeScheduler(engine, 0)
    started = start_transcription(file_of(MICROPHONE), MANIFEST, scheduler, options, Settings())
    transcript = await (await started).run()
    assert sum(not isinstance(each, SideRequest) for each in scheduler.requests) == decodes
    assert {segment.speaker for segment in transcript.segments} == speakers
    assert [notice.code for notice in transcript.warnings] == warnings
