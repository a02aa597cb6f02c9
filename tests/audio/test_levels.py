"""No loud voice or sound hides the soft speech that follows it."""

import io
from itertools import product

import numpy as np
import pytest

from macaw.audio import AudioFile
from macaw.audio.levels import with_soft_speech_raised
from macaw.batch.options import TranscriptionOptions
from macaw.batch.reader import read_windows
from tests.support.clips import CLIPS, RATE, join, room_noise
from tests.support.encode import save
from tests.support.session import Call


def at_peak(name, dbfs):
    audio = CLIPS[name].audio
    return audio * np.float32(10 ** (dbfs / 20) / np.abs(audio).max())


BANG = (np.random.default_rng(0).normal(size=6000) * np.exp(-np.arange(6000) / 1200)).clip(-1, 1)
LOUD = {"a voice": at_peak("order", -3), "a bang": BANG.astype("f4")}


def uploaded(audio):
    steps = read_windows(
        AudioFile(io.BytesIO(save(audio, subtype="FLOAT"))), TranscriptionOptions()
    )
    return [window.audio for step in steps for window in step.windows]


def streamed(audio):
    call = Call(enable_partial_transcripts=False)
    call.say(audio)
    return [request.audio for request in call.close().final_requests]


def audible_s(pieces):
    """How long the engine hears sound within 20 dB of each piece's peak."""
    peaks = (
        np.abs(audio[: len(audio) // 512 * 512]).reshape(-1, 512).max(axis=1) for audio in pieces
    )
    return sum((each > each.max() / 10).sum() for each in peaks) * 512 / RATE


@pytest.mark.parametrize("loud", LOUD)
@pytest.mark.parametrize(
    ("hear", "dbfs", "pause_s"),
    [*product([streamed, uploaded], [-33], [0, 0.6]), (uploaded, -47, 0.6)],
)
def test_soft_speech_reaches_the_engine_as_it_would_alone(hear, dbfs, loud, pause_s):
    soft, pause = at_peak("weather", dbfs), np.zeros(int(pause_s * RATE), "f4")
    added_s = audible_s(hear(join(LOUD[loud], pause, soft))) - audible_s(hear(join(LOUD[loud])))
    assert added_s > 0.75 * audible_s([soft])


def test_a_line_that_falls_idle_still_skips_silero():
    call = Call()
    call.say(join(LOUD["a voice"], room_noise(2, -68)))
    assert call.session.take_frame_counts()["scored"]
    call.say(room_noise(30, -68, seed=1))
    assert call.session.take_frame_counts()["scored"] == 0


def test_a_soft_sound_that_is_not_speech_stays_soft():
    audio = join(LOUD["a voice"], at_peak("weather", -33))
    is_speech = np.arange(len(audio) // 512) < len(LOUD["a voice"]) // 512
    assert np.array_equal(with_soft_speech_raised(audio, is_speech), audio)
