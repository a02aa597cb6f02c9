"""`macaw vad --plot`, which needs the extra `plot`."""

import numpy as np
import pytest
from matplotlib.colors import to_rgb
from matplotlib.image import imread

from macaw.cli.plot import _SPEECH
from macaw.cli.vad import vad
from macaw.errors import InvalidInputError
from tests.support.clips import join, wav

pytestmark = pytest.mark.full


@pytest.mark.parametrize(
    ("audio", "share"),
    [(join(2.5, "weather"), 0.5), (join(3.0), 0), (np.zeros(0), 0)],
    ids=["half speech", "silence", "no samples"],
)
def test_speech_is_shaded_where_it_is(tmp_path, audio, share):
    source, picture = tmp_path / "$a_{ 你好.wav", tmp_path / "spans.png"
    source.write_bytes(wav(audio))
    vad(source, plot=picture)
    pixels = imread(picture)[..., :3]
    shaded = np.isclose(pixels, to_rgb(_SPEECH), atol=0.01).all(axis=2).mean(axis=0) > 0.3
    assert shaded.mean() == pytest.approx(0.9 * share, abs=0.05)
    assert not shaded[: len(shaded) * 2 // 5].any()


def test_a_picture_of_an_unknown_kind_is_refused(tmp_path):
    with pytest.raises(InvalidInputError, match=r"\.png, \.svg or \.pdf"):
        vad(tmp_path / "a.wav", plot=tmp_path / "a.wav")
