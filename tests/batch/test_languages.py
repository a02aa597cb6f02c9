"""Languages by stretch, against an engine that reads the language off the samples."""

from dataclasses import replace

import numpy as np
import pytest

from macaw.batch.languages import ChannelLanguages, DecodedWindow
from macaw.batch.options import TranscriptionOptions
from macaw.batch.requests import WindowRequests
from macaw.batch.windows import Window
from macaw.engine import Result
from macaw.vad import SpeechSpan
from tests.support.uploads import FakeScheduler
from tests.support.workers import manifest_of


def window_of(*phrases, pause_ms=400):
    """Each phrase is a language and its seconds. English is positive and German negative."""
    parts, spans, at_ms = [], [], 0
    for language, seconds in phrases:
        end_ms = at_ms + round(seconds * 1000)
        parts += [
            np.full(16 * (end_ms - at_ms), 1 if language == "en" else -1),
            [0] * 16 * pause_ms,
        ]
        spans.append(SpeechSpan(at_ms, end_ms, end_ms))
        at_ms = end_ms + pause_ms
    if pause_ms < 300:  # VAD hears one span.
        spans = [SpeechSpan(0, spans[-1].end_ms, spans[-1].end_ms)]
    return Window(np.concatenate(parts).astype("f4"), ((0, at_ms),), tuple(spans))


def heard(language, probability, confidence, left_over=False):
    return Result("text", language, probability, confidence, speech_left_over=left_over)


def by_samples(index, request):
    english = (request.audio > 0).sum() / np.count_nonzero(request.audio)
    shares = {"en": english, "de": 1 - english}
    language = request.language or max(shares, key=shares.get)
    share = shares[language]
    return heard(language, 1 if request.language else share, 0.3 + 0.6 * share)


class Channel:
    def __init__(self, answer=by_samples, **options):
        self.scheduler = FakeScheduler(answer, delay_s=0)
        options = TranscriptionOptions(**options)
        self.requests = WindowRequests(manifest_of("m"), self.scheduler, options)
        self.judge = ChannelLanguages(self.requests, options.languages)

    async def stretch(self, window, result=None):
        return DecodedWindow(window, result or await self.requests.transcribe(window, None))

    async def hear(self, window, result=None, later=(), elsewhere=None):
        """The language and the seconds of speech of each stretch."""
        stretches = await self.judge.settle(await self.stretch(window, result), later, elsewhere)
        return [(each.language, round(part.speech_ms / 1000)) for part, each in stretches]


async def test_clear_windows_keep_their_languages_at_no_cost():
    channel = Channel()
    for language in ("en", "en", "de", "en"):
        assert await channel.hear(window_of((language, 9), (language, 9))) == [(language, 18)]
    assert len(channel.scheduler.requests) == 4


@pytest.mark.parametrize(
    ("phrases", "pause_ms", "expected"),
    [
        ([("en", 7), ("de", 6), ("de", 6)], 400, [("en", 7), ("de", 12)]),
        ([("de", 1.2), ("en", 7), ("en", 7)], 400, [("de", 1), ("en", 14)]),
        ([("en", 5), ("de", 4), ("en", 6)], 400, [("en", 5), ("de", 4), ("en", 6)]),
        ([("en", 7), ("de", 6)], 150, [("en", 7), ("de", 6)]),
        ([("en", 7), ("de", 0.4), ("en", 7)], 400, [("en", 14)]),
    ],
    ids=["a change", "a greeting", "a quotation", "no pause", "a lone word"],
)
async def test_a_window_is_taken_apart_where_its_language_changes(phrases, pause_ms, expected):
    assert await Channel().hear(window_of(*phrases, pause_ms=pause_ms)) == expected


@pytest.mark.parametrize(
    ("seconds", "detected", "language"),
    [
        (0.5, heard("nn", 1, 0.9), "en"),
        (9, heard("zh", 0.8, 0.4), "en"),
        (9, heard("zh", 0.99, 0.1), "en"),
        (9, heard("cy", 0.7, 0.6), "en"),
        (9, heard("cy", 0.7, 0.8), "cy"),
        (9, heard("fr", 0.99, 0.5), "fr"),
    ],
    ids=["a word", "an accent", "garbled", "reads no better", "reads better", "sure"],
)
async def test_the_language_changes_only_on_evidence(seconds, detected, language):
    channel = Channel(lambda index, request: heard(request.language, 1, 0.6))
    await channel.hear(window_of(("en", 9)), heard("en", 0.99, 0.9))
    assert (await channel.hear(window_of(("en", seconds)), detected))[0][0] == language


@pytest.mark.parametrize(("languages", "second"), [((), "hi"), (("hi", "ur"), "ur")])
async def test_languages_that_sound_alike_are_told_apart_only_on_request(languages, second):
    channel = Channel(languages=languages, answer=lambda _, asked: heard(asked.language, 1, 0.5))
    await channel.hear(window_of(("en", 9)), heard("hi", 0.99, 0.9))
    assert await channel.hear(window_of(("en", 9)), heard("ur", 0.99, 0.9)) == [(second, 9)]


async def test_a_channel_of_single_words_takes_the_language_of_another():
    word = window_of(("de", 0.5))
    assert await Channel().hear(word, heard("nn", 1, 0.9), elsewhere="de") == [("de", 0)]


async def test_fruitless_searches_are_rationed_until_another_language_shows():
    channel, doubted = Channel(), heard("en", 0.7, 0.6, left_over=True)
    for _ in range(50):
        await channel.hear(window_of(("en", 4), ("en", 4)), doubted)
    assert len(channel.scheduler.requests) <= 3 * 2
    await channel.hear(window_of(("en", 4), ("en", 4)), doubted)
    mixed = window_of(("en", 6), ("de", 4))
    assert channel.judge.needs_later_windows(DecodedWindow(mixed, doubted))
    later = [await channel.stretch(window_of(("de", 9)))]
    assert await channel.hear(mixed, doubted, later) == [("en", 6), ("de", 4)]


@pytest.mark.parametrize(("left_over", "count"), [(False, 1), (True, 2)])
async def test_a_faint_sign_of_another_language_counts_only_with_a_stumble(left_over, count):
    window = window_of(("en", 7), ("en", 7), ("de", 1.2))
    assert len(await Channel().hear(window, heard("en", 0.97, 0.8, left_over))) == count


async def test_a_voice_that_is_always_doubted_costs_two_probes():
    doubted = heard("en", 0.7, 0.7)
    channel = Channel(lambda index, request: doubted)
    assert await channel.hear(window_of(*[("en", 3)] * 6), doubted) == [("en", 18)]
    assert len(channel.scheduler.requests) == 2


@pytest.mark.parametrize(("retries", "is_spent"), [(0, False), (3, True)])
async def test_the_requests_for_a_windows_languages_share_a_budget(retries, is_spent):
    def answer(index, request):
        """Probes tell the languages apart, and each part then seems to be Welsh."""
        if request.partial or request.language or not index:
            return by_samples(index, request)
        return replace(heard("cy", 0.5, 0.2), retries=retries)

    channel, window = Channel(answer), window_of(*[("en", 2), ("de", 2)] * 5)
    channel.judge.language = "en"
    await channel.hear(window)
    codes = {notice.code for notice in channel.judge.warnings}
    assert codes == ({"retry_budget_exhausted"} if is_spent else set())
    assert any(request.language for request in channel.scheduler.requests) is not is_spent
    first, *further = channel.scheduler.jobs
    assert not first.is_retry
    assert all(job.is_retry for job in further)
