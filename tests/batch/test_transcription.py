"""Real decoding and VAD, in front of a scheduler that answers as each test says."""

import asyncio
import io
import json
import threading
import tracemalloc
from contextlib import aclosing
from itertools import pairwise

import numpy as np
import pytest

from macaw.audio import AudioFile
from macaw.batch.formats import done_event, piece_events, render
from macaw.batch.options import TranscriptionOptions
from macaw.batch.reader import read_windows
from macaw.batch.transcription import Transcription
from macaw.engine import Notice, Result, Word
from macaw.errors import EngineError
from macaw.models.catalog import Catalog
from macaw.settings import Settings
from macaw.text.options import TextOptions
from macaw.vad import VADConfig
from tests.support.clips import CLIPS, join, room_noise, wav
from tests.support.encode import encode_tracks, tone
from tests.support.uploads import FakeScheduler, said
from tests.support.workers import manifest_of

MANIFEST = Catalog("whisper-base").default
FIVE_WINDOWS = wav(join(*["weather", 11.0] * 5))


async def start(data, scheduler, **options):
    options = TranscriptionOptions(**options)
    return await opened(io.BytesIO(data), MANIFEST, scheduler, options)


def opened(file, manifest, scheduler, options):
    audio = AudioFile(file, None, options.tracks)
    return Transcription(audio, manifest, scheduler, options, Settings()).checked()


async def transcribe(data, scheduler, **options):
    return await (await start(data, scheduler, **options)).run()


async def test_pieces_come_in_order_and_add_up_to_the_transcript():
    scheduler, options = FakeScheduler(), TranscriptionOptions()
    transcription = await start(FIVE_WINDOWS, scheduler)
    pieces = [piece async for piece in transcription.pieces()]
    text = "".join(event["delta"] for piece in pieces for event in piece_events(piece, options))
    assert text == "Part 0. Part 1. Part 2. Part 3. Part 4."
    assert done_event(transcription.transcript, options)["text"] == text
    assert all(before.done_s <= after.done_s for before, after in pairwise(pieces))
    assert (
        pieces[-1].done_s == transcription.transcript.duration_s == (len(FIVE_WINDOWS) - 44) / 32e3
    )
    assert not any(request.word_timestamps for request in scheduler.requests)


async def test_times_are_on_the_clock_of_the_file():
    transcript = await transcribe(FIVE_WINDOWS, FakeScheduler(), response_format="srt")
    period_s = len(CLIPS["weather"].audio) / 16_000 + 11
    starts_s = [segment.start_s for segment in transcript.segments]
    assert starts_s == pytest.approx([index * period_s for index in range(5)], abs=0.35)


@pytest.mark.parametrize(
    "audio",
    [np.zeros(0), np.zeros(160_000), room_noise(10, -30), room_noise(10), tone(10, hz=50)],
    ids=["nothing", "zeros", "noise", "faint noise", "hum"],
)
async def test_no_speech_costs_the_engine_nothing(audio):
    scheduler = FakeScheduler()
    transcript = await transcribe(wav(audio), scheduler)
    assert (transcript.text, transcript.duration_s) == ("", len(audio) / 16_000)
    assert scheduler.requests == []


async def test_the_language_comes_from_real_speech_and_is_kept():
    def answer(index, request):
        result = said("", request, "fr" if index == 1 else "nn")
        return said(result.language, request, result.language)

    data = wav(join("no", 11.0, *["weather", 11.0] * 5))
    transcript = await transcribe(data, FakeScheduler(answer))
    assert (transcript.language, transcript.text) == ("fr", "fr fr fr fr fr fr")


async def test_estimated_words_have_the_confidence_of_their_text():
    scheduler = FakeScheduler(lambda *_: Result("Two words.", "en", confidence=0.7))
    (segment,) = (await transcribe(wav(join("weather")), scheduler)).segments
    assert [word.probability for word in segment.words] == [0.7, 0.7]


async def test_a_single_word_still_has_a_language():
    assert (await transcribe(wav(join("no")), FakeScheduler())).language == "en"


async def test_channels_are_speakers_in_order_of_time():
    left, right = join("weather", 9.0, "weather", 30.0), join(6.0, "train", 40.0, "train")
    left = np.pad(left, (0, len(right) - len(left)))

    def answer(index, request):
        end_s = request.speech_end_s
        words = (Word(" First.", 0.3, 1, 1), Word(" Last.", end_s - 0.5, end_s, 1))
        return Result("First. Last.", "en", words=words)

    data = wav(np.stack([left, right], axis=1))
    transcript = await transcribe(data, FakeScheduler(answer), response_format="diarized_json")
    assert "".join(segment.speaker for segment in transcript.segments) == "ABBABB"
    assert all(a.start_s <= b.start_s for a, b in pairwise(transcript.segments))


async def test_vad_options_take_effect():
    scheduler, data = FakeScheduler(), wav(join(3.0, "weather"))
    await transcribe(data, scheduler, vad=VADConfig(speech_threshold=1.1))
    assert scheduler.requests == []
    for pre_roll_ms in (300, 1300):
        await transcribe(data, scheduler, pre_roll_ms=pre_roll_ms)
    assert len(scheduler.requests[1].audio) - len(scheduler.requests[0].audio) == 16_000


async def test_reading_waits_for_the_engine_and_cancelling_stops_everything():
    scheduler = FakeScheduler(lambda index, request: None)
    task = asyncio.create_task(transcribe(FIVE_WINDOWS, scheduler))
    while len(scheduler.jobs) < 4:
        await asyncio.sleep(0.01)
    await asyncio.sleep(0.3)
    task.cancel()
    await asyncio.wait([task])
    assert [job.result.cancelled() for job in scheduler.jobs] == [True] * 4
    for thread in threading.enumerate():
        if thread.name.startswith("macaw-reader"):
            thread.join(30)
            assert not thread.is_alive()


async def test_a_failed_window_fails_the_file_and_cancels_the_rest():
    scheduler = FakeScheduler(lambda index, request: None if index else EngineError("broke"))
    transcription = await start(FIVE_WINDOWS, scheduler)
    with pytest.raises(EngineError):
        async with aclosing(transcription.pieces()) as pieces:
            [piece async for piece in pieces]
    assert all(job.result.done() for job in scheduler.jobs)


def test_memory_does_not_grow_with_length():
    def peak_bytes(repeats):
        file = AudioFile(io.BytesIO(wav(join(*["story"] * repeats, np.zeros(repeats * 500_000)))))
        tracemalloc.start()
        try:
            assert sum(len(step.windows) for step in read_windows(file, TranscriptionOptions()))
            return tracemalloc.get_traced_memory()[1]
        finally:
            tracemalloc.stop()

    assert peak_bytes(12) < 1.3 * peak_bytes(4)


async def test_digits_are_joined_over_all_windows_and_a_phrase_is_the_first_matched():
    def answer(index, request):
        return Result(["Hm.", "1 2", "Sales.", "3", "Billing."][index], "en")

    async def match(expect):
        return (await transcribe(FIVE_WINDOWS, FakeScheduler(answer), expect=expect)).match

    assert await match("digits") == "123"
    assert await match(("billing", "sales")) == "sales"
    assert await match(("support",)) is None


async def test_all_requests_share_one_list_and_carry_the_hints():
    scheduler = FakeScheduler()
    hints = {"hot_words": ("Macaw",), "expect": ("yes",), "language": "zh"}
    await transcribe(FIVE_WINDOWS, scheduler, text=TextOptions(script="Hant"), **hints)
    first, *_, last = scheduler.requests
    assert first.hot_words is last.hot_words
    assert first.hot_words.digest != last.expect.digest
    assert {name: getattr(last, name) for name in hints} == hints
    assert last.script == "Hant"


async def test_the_models_and_the_engines_warnings_are_told_once_each():
    def answer(index, request):
        return Result("Hi.", "en", warnings=(Notice("prompt_trimmed", f"by {index} words"),))

    options = TranscriptionOptions(hot_words=("Macaw",))
    file, scheduler = io.BytesIO(FIVE_WINDOWS), FakeScheduler(answer)
    transcript = await (await opened(file, manifest_of("m"), scheduler, options)).run()
    for body in (json.loads(render(transcript, options)), done_event(transcript, options)):
        assert [each["code"] for each in body["warnings"]] == [
            "hot_words_ignored",
            "prompt_trimmed",
        ]


@pytest.mark.parametrize(
    ("options", "speakers", "codes"),
    [
        ({}, [None], ["track_ignored"]),
        ({"audio_track": 1}, [None], []),
        ({"audio_track": 1, "split_channels": True}, ["A"], []),
        ({"audio_track": "all"}, ["B", "A"], []),
        ({"split_channels": True}, ["B", "A"], []),
        ({"response_format": "diarized_json"}, ["B", "A"], []),
    ],
)
async def test_tracks_are_chosen_or_become_speakers(options, speakers, codes):
    data = encode_tracks([join(4.0, "weather"), join("order")], "mp4", "aac")
    transcript = await transcribe(data, FakeScheduler(), **options)
    assert [segment.speaker for segment in transcript.segments] == speakers
    assert [notice.code for notice in transcript.warnings] == codes


async def test_each_channel_has_its_own_language_and_segments_say_so():
    def answer(index, request):
        language = request.language or ("de" if len(request.audio) > 100_000 else "fr")
        return Result("Text.", language, confidence=0.9 if request.language is None else 0.2)

    left, right = join("story", 11.0, "no"), join(1.0, "weather")
    data = wav(np.stack([left, np.pad(right, (0, len(left) - len(right)))], axis=1))
    options = {"response_format": "verbose_json", "split_channels": True}
    transcript = await transcribe(data, FakeScheduler(answer), **options)
    body = json.loads(render(transcript, TranscriptionOptions(**options)))
    assert {(each["speaker"], each["language"]) for each in body["segments"]} == {
        ("A", "de"),
        ("B", "fr"),
    }
    assert (body["language"], body["languages"]) == ("german", [{"code": "de"}, {"code": "fr"}])


@pytest.mark.parametrize(
    ("listed", "asked", "expected"),
    [
        (["en"], (), ("en", ("en",))),
        (["en", "de"], (), (None, ("en", "de"))),
        (["en", "de"], ("de",), ("de", ("de",))),
    ],
)
async def test_detection_keeps_to_the_manifests_languages(listed, asked, expected):
    manifest, scheduler = manifest_of("m", capabilities={"languages": listed}), FakeScheduler()
    file, options = io.BytesIO(wav(join("weather"))), TranscriptionOptions(languages=asked)
    await (await opened(file, manifest, scheduler, options)).run()
    assert [(each.language, each.languages) for each in scheduler.requests] == [expected]


async def test_a_short_word_in_a_long_pause_keeps_its_place_in_plain_text():
    def answer(index, request):
        if request.doubtful:
            return said("No.", request)
        end_s = request.speech_end_s
        words = (Word(" First.", 0.3, 1, 1), Word(" Last.", end_s - 0.5, end_s, 1))
        return Result("First. Last.", "en", words=words if request.word_timestamps else ())

    data = wav(join("weather", 3.0, CLIPS["no"].audio[:2500], 3.0, "order"))
    transcript = await transcribe(data, FakeScheduler(answer), language="en")
    assert transcript.text == "First. No. Last."
