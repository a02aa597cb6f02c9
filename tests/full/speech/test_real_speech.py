"""Live sessions on recordings of real people and real noise."""

import asyncio

import numpy as np
import pytest

from benchmarks.corpus import error_rate_percent, make_call, read_clips
from tests.support.clips import EVALUATION_AUDIO, RATE, join, read_manifest, words
from tests.support.live import encode, side_by_side, transcribe_live

pytestmark = pytest.mark.full

OPEN = {"name": "pass_through"}


def clips_of(name):
    return read_clips(EVALUATION_AUDIO / f"{name}.jsonl")


def error_rate(reference, text):
    return error_rate_percent([(reference, text, "en")])


async def texts_of(server, clips, **settings):
    slots = asyncio.Semaphore(3)

    async def text_of(clip):
        async with slots:
            audio = join(1, clip.audio, 1)
            return (await transcribe_live(server, audio, 32_000, **settings)).text

    return await asyncio.gather(*map(text_of, clips))


async def test_single_words_give_turns(server):
    clips = clips_of("words")
    texts = await texts_of(server, clips)
    assert sum(map(bool, texts)) >= 0.92 * len(clips)
    exact = [error_rate(clip.text, text) == 0 for clip, text in zip(clips, texts, strict=True)]
    assert sum(exact) >= 0.6 * len(clips)


async def test_noise_gives_no_text_and_hints_do_not_leak_into_it(server):
    hints = {"hot_words": ["Zyntrava", "Quorvex"], "prompt": "Welcome to Plimbrook."}
    texts = [text.lower() for text in await texts_of(server, clips_of("noise"), **hints) if text]
    assert len(texts) <= 3, texts
    assert not any(part in "".join(texts) for part in ("zyn", "quor", "plim", "welcome"))


async def test_read_speech(server):
    call = make_call(clips_of("read")[::5])
    socket = await transcribe_live(server, call.audio, 32_000)
    assert error_rate(call.text, socket.text) < 10


async def test_forced_cuts_lose_and_double_no_words(server):
    clips = clips_of("chapters")[:8]
    audio, said = join(*(clip.audio for clip in clips)), " ".join(clip.text for clip in clips)
    settings = {"min_silence_duration_ms": 5000, "max_speech_duration_ms": 10_000}
    socket = await transcribe_live(server, audio, **settings)
    assert sum(final["reason"] == "max_duration" for final in socket.finals) >= 3
    at_pauses = await transcribe_live(server, audio)
    assert error_rate(said, socket.text) < error_rate(said, at_pauses.text) + 5
    assert len(words(socket.text)) == pytest.approx(len(words(said)), rel=0.05)


async def test_a_second_reader_is_locked_out_or_passed_through(server):
    clips = clips_of("read")
    first = next(clip for clip in clips if 9 < clip.duration_s < 12)
    second = next(clip for clip in reversed(clips) if 4 < clip.duration_s < 6)
    audio = encode(side_by_side(join(1, first.audio, 1), join(2, second.audio)))
    channels = {"input_channels": 2, "channel_participants": ["first", "second"]}
    locked = await transcribe_live(server, audio, **channels)
    assert {final["participant_id"] for final in locked.finals} == {"first"}
    assert error_rate(first.text, locked.text) < 25
    both = await transcribe_live(server, audio, multi_speaker_filter=OPEN, **channels)
    heard = " ".join(final["text"] for final in both.finals if final["participant_id"] == "second")
    assert error_rate(second.text, heard) < 25


async def test_two_channel_phone_calls_keep_each_turn_on_its_speaker(server):
    rows, clips, results = read_manifest(EVALUATION_AUDIO / "calls.jsonl"), clips_of("calls"), []
    for first in range(0, len(rows), 2):
        sides = dict(zip(("agent", "caller"), (first, first + 1), strict=True))
        socket = await transcribe_live(
            server,
            encode(side_by_side(*(clips[index].audio for index in sides.values())), "mulaw", 8000),
            input_encoding="mulaw",
            input_sample_rate=8000,
            input_channels=2,
            channel_participants=list(sides),
            multi_speaker_filter=OPEN,
        )
        for name, index in sides.items():
            finals = [final for final in socket.finals if final["participant_id"] == name]
            results.append((clips[index].text, " ".join(final["text"] for final in finals), "en"))
            spoken = np.zeros(len(clips[index].audio) * 1000 // RATE + 1000, bool)
            for segment in rows[index]["segments"]:
                spoken[round(segment["start"] * 1000) : round(segment["end"] * 1000)] = True
            for final in finals:
                is_remark = len(final["text"].split()) <= 2  # The references leave some out.
                assert is_remark or spoken[final["start_ms"] : final["end_ms"]].any(), final
    assert error_rate_percent(results) < 15
