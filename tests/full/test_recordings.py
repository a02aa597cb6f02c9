"""Ordinary recordings, put together from real speech, against the same speech sent alone."""

from collections import Counter

import numpy as np
import pytest

from benchmarks.corpus import read_clips
from tests.support.clips import EVALUATION_AUDIO, RATE, join, wav, words
from tests.support.live import side_by_side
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
