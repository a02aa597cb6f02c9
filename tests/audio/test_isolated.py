"""Decoding in a process of its own."""

import signal
import subprocess
import sys
from contextlib import ExitStack, closing

import numpy as np
import psutil
import pytest

from macaw.audio import AudioFile, AudioLimits, AudioPreprocessingPipeline
from macaw.audio.files.isolated import DecoderLauncher, IsolatedFile
from macaw.errors import InvalidInputError, TooLargeError
from tests.support.encode import encode_tracks, save, tone
from tests.support.uploads import eventually

TWO_TRACKS = encode_tracks([tone(5), tone(3, hz=700)], "mp4", "aac")


def launcher_process():
    (process,) = (each for each in psutil.Process().children() if "decoder_" in str(each.cmdline()))
    return process


@pytest.fixture(scope="module")
def launcher():
    with closing(DecoderLauncher()) as launcher:
        yield launcher


@pytest.fixture
def isolated(launcher, tmp_path_factory):
    def open_file(data, limits=None, track=None):
        (path := tmp_path_factory.mktemp("upload") / "file").write_bytes(data)
        file = stack.enter_context(path.open("rb"))
        return stack.enter_context(closing(IsolatedFile(launcher))).open(file, limits, track)

    with ExitStack() as stack:
        yield open_file
    eventually(lambda: not launcher_process().children())


def outputs(file):
    return list(map(np.concatenate, zip(*AudioPreprocessingPipeline().blocks(file), strict=True)))


@pytest.mark.parametrize(
    ("data", "track"),
    [(TWO_TRACKS, None), (TWO_TRACKS, "all"), (save(np.stack([tone(3) / 99] * 6, axis=1)), None)],
    ids=["one track", "all tracks", "quiet surround"],
)
def test_it_gives_what_this_process_would(isolated, tmp_path, data, track):
    (tmp_path / "file").write_bytes(data)
    with (tmp_path / "file").open("rb") as file:
        here, there = AudioFile(file, track=track), isolated(data, track=track)
        assert all(
            np.array_equal(*pair) for pair in zip(outputs(here), outputs(there), strict=True)
        )
    for name in ("warnings", "channels", "declared_duration_s"):
        assert getattr(there, name) == getattr(here, name)


def test_a_refusal_comes_through_whole(isolated):
    with pytest.raises(TooLargeError, match="limit of 2 s") as caught:
        isolated(TWO_TRACKS, AudioLimits(max_duration_s=2))
    assert (caught.value.code, caught.value.param) == ("too_large", "file")


def test_a_crash_costs_one_file(isolated):
    doomed = isolated(TWO_TRACKS)
    (decoder,) = launcher_process().children()
    healthy = isolated(TWO_TRACKS)
    decoder.send_signal(signal.SIGSEGV)
    with pytest.raises(InvalidInputError, match="decoder crashed"):
        outputs(doomed)
    assert len(outputs(healthy)[0]) >= 80_000


def test_the_launchers_death_costs_none(isolated):
    under_way = isolated(TWO_TRACKS)
    launcher_process().kill()
    assert len(outputs(isolated(TWO_TRACKS))[0]) == len(outputs(under_way)[0])


def test_a_decoder_stays_small():
    code = "import sys, macaw.audio.files.decoder_process; sys.exit('scipy' in sys.modules)"
    subprocess.run([sys.executable, "-c", code], check=True)
