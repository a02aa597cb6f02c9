"""One speaker, the real model, a real socket."""

import asyncio
import re
import time

import httpx
import numpy as np
import pytest

from tests.support.clips import CLIPS, RATE, join, pcm16, wav, word_error_rate, words
from tests.support.live import encode, open_socket, says, side_by_side, transcribe_live
from tests.support.order import assert_protocol_order

ORDER, TRAIN, STORY = (CLIPS[name].text for name in ("order", "train", "story"))


async def test_speech_becomes_turns_with_true_times(server):
    before_s = time.time()
    socket = await transcribe_live(server, join(1, "order", 0.7, "train", 1), word_timestamps=True)
    first, second = socket.finals
    assert says(first["text"], ORDER)
    assert says(second["text"], TRAIN)
    assert (first["participant_id"], first["language"]) == ("default", "en")
    assert 0.5 < first["confidence"] <= 1
    assert first["start_ms"] == pytest.approx(1000, abs=64)
    assert (
        before_s + 0.9 < socket.of("vad.speech_start")[0]["speech_start_time"] < time.time() + 1.1
    )
    assert " ".join(word["word"] for word in second["words"]) == second["text"]
    times_ms = [word[edge] for word in second["words"] for edge in ("start_ms", "end_ms")]
    assert times_ms == sorted(times_ms)
    assert times_ms[-1] - times_ms[0] > 1500
    assert socket.messages[-1]["segments_transcribed"] == 2
    assert socket.connection.close_code == 1000


def count_of(server, latency):
    metrics = httpx.get(f"{server.url}/metrics", timeout=60).text
    return float(re.search(rf"(?m)^macaw_{latency}_latency_seconds_count (.*)", metrics)[1])


async def test_partials_appear_during_speech_and_firm_up(server):
    first_texts, finals = count_of(server, "first_text"), count_of(server, "final")
    async with open_socket(server, language="en") as socket:
        await socket.configure(min_silence_duration_ms=900)
        await socket.configure(audio_timeout_ms=120_000)  # A slow partial must not end the turn.
        for second in np.array_split(join("story")[: 9 * RATE], 9):
            await socket.say(second, chunk_bytes=2 * RATE)
            await socket.until("transcript.partial")
        assert count_of(server, "first_text") == first_texts + 1
        assert count_of(server, "final") == finals
        await socket.finish()
    assert count_of(server, "first_text") == first_texts + 1
    assert count_of(server, "final") == finals + 1
    assert_protocol_order(socket.messages)
    last = socket.of("transcript.partial")[-1]
    assert len(words(last["stable_text"])) > 15
    assert says(last["text"], socket.text)


async def test_chunking_does_not_change_the_finals(server):
    audio = join(0.3, "order", 0.7, "train", 0.5)
    runs = await asyncio.gather(*(transcribe_live(server, audio, n) for n in (641, 64_000, 10**6)))
    tiny, large, whole = ([final | {"seq": 0} for final in run.finals] for run in runs)
    assert len(whole) == 2
    assert tiny == large == whole


@pytest.mark.parametrize(
    ("encoding", "rate"),
    [("mulaw", 8000), ("alaw", 8000), ("pcm_s16le", 44_100), ("pcm_f32le", 192_000)],
)
async def test_input_formats(server, encoding, rate):
    data = encode(join(0.5, "order", 0.5), encoding, rate)
    socket = await transcribe_live(
        server, data, 1601, input_encoding=encoding, input_sample_rate=rate
    )
    assert says(socket.text, ORDER)
    assert socket.messages[-1]["total_duration_ms"] == pytest.approx(3744, abs=5)


async def test_channels_that_cancel_are_still_heard(server):
    audio = join(0.5, "order", 0.5)
    socket = await transcribe_live(server, encode(side_by_side(audio, -audio)), input_channels=2)
    assert says(socket.text, ORDER)


async def test_a_wav_header_sets_the_format(server):
    data = wav(np.repeat(join("order"), 3), 48_000)
    socket = await transcribe_live(server, data, chunk_bytes=4001)
    assert says(socket.text, ORDER)


async def test_samples_that_are_not_numbers_poison_nothing(server):
    audio = join(np.array([np.nan, np.inf, -np.inf] * 100, "f4"), 0.5, "order")
    socket = await transcribe_live(server, audio.tobytes(), input_encoding="pcm_f32le")
    assert says(socket.text, ORDER)


@pytest.mark.parametrize(
    "lead", [(), (2,), ("train", 0.5)], ids=["at 0", "after 2 s", "after a turn"]
)
async def test_a_soft_onset_is_kept(server, lead):
    speech = CLIPS["fifty_five"].audio
    speech[:1600] *= np.linspace(0.1, 1, 1600, dtype="f4")
    socket = await transcribe_live(server, join(*lead, speech, 0.5))
    assert words(socket.finals[-1]["text"])[0] in ("55", "fifty")


async def test_short_words_give_turns_in_the_sessions_language_and_a_click_none(server):
    click = np.full(40, 0.8, "f4")
    audio = join("weather", 1, "no", 1, click, 1, "okay", 1, "yes", 1)
    socket = await transcribe_live(server, audio, language="auto")
    assert [words(final["text"])[0][:2] for final in socket.finals[1:]] == ["no", "ok", "ye"]
    assert {final["language"] for final in socket.finals} == {"en"}


async def test_languages_limits_detection(server):
    socket = await transcribe_live(server, join("order"), language=None, languages=["de", "nl"])
    assert socket.of("transcript.final")[0]["language"] in ("de", "nl")


@pytest.mark.parametrize(
    "hint", [{"hot_words": ["Zyntrava"]}, {"prompt": "A report for Zyntrava."}]
)
async def test_hints_help_where_they_are_spoken_and_leak_nowhere_else(server, hint):
    cough = np.random.default_rng(0).normal(0, 0.2, 4000) * np.hanning(4000)
    socket = await transcribe_live(server, join(1, cough, 1, "train", 1, "rare_word"), **hint)
    assert ["zyntrava" in words(final["text"]) for final in socket.finals] == [False, True]


async def test_overlong_hints_are_trimmed(server):
    many = [f"term{number}" for number in range(400)]
    socket = await transcribe_live(server, join("order"), hot_words=many, prompt=" ".join(many))
    assert says(socket.text, ORDER)


async def test_forced_cuts_lose_and_double_no_word(server):
    settings = {"max_speech_duration_ms": 5000, "min_silence_duration_ms": 900}
    socket = await transcribe_live(server, join("story"), **settings)
    assert [final["reason"] for final in socket.finals][:2] == ["max_duration"] * 2
    assert word_error_rate(STORY, socket.text) <= 0.1


async def test_a_commit_finds_speech_that_vad_missed(server):
    async with open_socket(server, language="en") as socket:
        await socket.configure(vad_sensitivity="low")
        await socket.say(join(np.zeros(3 * RATE), CLIPS["order"].audio / 150))
        await socket.command("input_audio_buffer.commit")
        final = await socket.until("transcript.final")
    assert says(final["text"], ORDER)
    assert socket.of("vad.speech_start")[0]["source"] == "engine"
    assert final["start_ms"] == pytest.approx(3000, abs=400)


async def test_a_client_far_faster_than_real_time_loses_nothing(server):
    async with open_socket(server, language="en") as socket:
        await socket.connection.send(pcm16(join("train", 0.5)) * 16)
        await socket.finish()
    assert len(socket.finals) == 16
    assert says(socket.text, " ".join([TRAIN] * 16))


async def test_a_long_list_and_an_expected_answer_work_over_the_socket(server):
    terms = [f"Term-{number}" for number in range(9_999)] + ["Cup-of-Coffee"]
    async with open_socket(server, language="en") as socket:
        await socket.configure(hot_words=terms, enable_partial_transcripts=False)
        await socket.say(join(0.5, "order", 1))
        await socket.configure(expect=["Yes", "No"])
        await socket.say(join("yes", 1, "train", 1))
        await socket.finish()
    assert "Cup-of-Coffee" in socket.finals[0]["text"]
    assert [final.get("match", "absent") for final in socket.finals] == ["absent", "Yes", None]
