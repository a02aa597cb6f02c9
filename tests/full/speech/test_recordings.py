"""Ordinary recordings, put together from real speech, against the same speech sent alone."""

from collections import Counter

import numpy as np
import pytest

from benchmarks.corpus import read_clips
from tests.support.clips import EVALUATION_AUDIO, RATE, join, wav, words
from tests.support.encode import encode_tracks
from tests.support.live import side_by_side, transcribe_live
from tests.support.uploads import upload

pytestmark = pytest.mark.full

ALLOWED_LOSS = 0.1


def clips_of(name, language="en"):
    clips = read_clips(EVALUATION_AUDIO / f"{name}.jsonl")
    return [clip for clip in clips if clip.language == language]


def sentences(count):
    return [clip for clip in clips_of("read") if 5 < len(clip.audio) / RATE < 9][:count]


def level(clip, db=0):
    return clip.audio / np.abs(clip.audio).max() * 0.7 * 10 ** (db / 20)


def in_turn(clips):
    return join(*(part for clip in clips for part in (level(clip), 0.5)))


def verbose(server, audio, **fields):
    file = audio if isinstance(audio, bytes) else wav(audio)
    return upload(server, file, response_format="verbose_json", **fields).raise_for_status().json()


def share_found(clips, text):
    said = Counter(word for clip in clips for word in words(clip.text))
    return (said & Counter(words(text))).total() / said.total()


def assert_heard_as_alone(server, clips, text):
    alone = verbose(server, in_turn(clips), language=clips[0].language)["text"]
    assert share_found(clips, text) > share_found(clips, alone) - ALLOWED_LOSS


@pytest.mark.parametrize("by_channel", [False, True], ids=["in turn", "a channel each"])
def test_each_part_is_written_in_its_own_language(server, by_channel):
    english, german = sentences(1), clips_of("languages", "de")
    audio = (
        side_by_side(in_turn(english), in_turn(german)) if by_channel else in_turn(english + german)
    )
    reply = verbose(server, audio, split_channels=by_channel)
    assert reply["languages"] == [{"code": "de"}, {"code": "en"}]
    for clips in (english, german):
        own = [each["text"] for each in reply["segments"] if each["language"] == clips[0].language]
        assert_heard_as_alone(server, clips, "".join(own))


def test_an_accent_does_not_change_the_language(server):
    assert verbose(server, in_turn(clips_of("accented")))["languages"] == [{"code": "en"}]


@pytest.mark.parametrize("softer_db", [18, 30])
async def test_a_soft_voice_is_heard_after_a_loud_one(server, softer_db):
    clips = sentences(6)
    loud, soft = clips[::2], clips[1::2]
    pairs = zip(loud, soft, strict=True)
    audio = join(*(part for a, b in pairs for part in (level(a), 0.5, level(b, -softer_db), 0.5)))
    assert_heard_as_alone(server, soft, verbose(server, audio)["text"])
    assert_heard_as_alone(server, soft, (await transcribe_live(server, audio)).text)


@pytest.mark.parametrize("channel", [2, 4], ids=["centre", "behind"])
def test_surround_speech_is_heard_among_loud_effects(server, channel):
    clips, noises = sentences(3), clips_of("noise")
    speech = in_turn(clips) / 3
    channels = [np.resize(in_turn(noises[at::7]), len(speech)) for at in range(6)]
    channels[2], channels[channel] = np.zeros_like(speech), speech
    film = encode_tracks([np.stack(channels, axis=1)], "mp4", "aac", "5.1")
    assert_heard_as_alone(server, clips, verbose(server, film)["text"])
