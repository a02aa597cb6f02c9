"""Finds the languages in one channel of a file, under the rules of `text/language_policy.py`.

The engine detects a language for every window at no extra cost. A doubtful window is decoded again
in the usual language, and one that may hold two languages is split. Those further requests share
one budget for each window, which counts audio and never time.
"""

from asyncio import Future
from collections.abc import Sequence
from itertools import groupby, pairwise
from typing import Any, NamedTuple

from macaw.batch.requests import WindowRequests
from macaw.batch.windows import Window
from macaw.engine import Notice, Result
from macaw.text.language_policy import (
    AMPLE_SPEECH_MS,
    MIN_SPEECH_MS,
    Detection,
    LanguageTracker,
    likeliest,
)

# Detection wavers between these within one speaker's speech.
_ALIKE = ({"hi", "ur"}, {"id", "ms"}, {"bs", "hr", "sr"}, {"nn", "no"}, {"yue", "zh"})
# A window in two languages shares its probability between them, while an accent scatters it over
# many. That may be the only sign, since a decoder can translate the second language fluently.
# A few foreign words take little probability, but give a run of unlikely tokens.
_SHARED_PROBABILITY = 0.4
_UNMIXED_PROBABILITY = 0.95
_MIN_MIXED_MS = 5_000
_PURE_PROBABILITY = 0.98
_STUMBLE_TOKENS = 8
_STUMBLE_LOGPROB = -1.1
# Until a second language turns up, searches for one may take this share of the speech.
_SEARCHED_SHARE = 0.04
_EXPLAINED_SHARE = 0.8
_MAX_PHRASE_MS = 8_000
_PROBE_MS = 3_000
# Enough to probe a window, hear it in parts, and hear each part in another language.
_BUDGET_WINDOWS = 3
_OUT_OF_BUDGET = Notice(
    "retry_budget_exhausted", "this audio needed too many passes, so its language may be wrong"
)


class DecodedWindow(NamedTuple):
    window: Window
    result: Result

    @property
    def detection(self) -> Detection:
        window, result = self
        speech_ms = window.sure_speech_ms if result.text else 0
        return Detection(result.language, result.language_probability, result.confidence, speech_ms)


class ChannelLanguages(LanguageTracker):
    """Takes the windows in order. `candidates` are the languages that the client named."""

    def __init__(self, requests: WindowRequests, candidates: tuple[str, ...] = ()) -> None:
        super().__init__(decodes_again=True)
        self._requests = requests
        self._candidates = candidates
        self._spoken: set[str | None] = set()
        self._heard_ms = self._searched_ms = 0
        self._budget_ms = 0
        self.warnings: tuple[Notice, ...] = ()

    def state(self) -> list[Any]:
        """For a checkpoint."""
        return [self.language, list(self._spoken), self._heard_ms, self._searched_ms]

    def restore(self, state: list[Any]) -> None:
        self.language, spoken, self._heard_ms, self._searched_ms = state
        self._spoken = set(spoken)

    def needs_later_windows(self, decoded: DecodedWindow) -> bool:
        if self.language is None:
            return bool(decoded.result.text) and not decoded.detection.is_sure
        return _seems_mixed(decoded) and not self._may_search

    async def settle(
        self, decoded: DecodedWindow, later: Sequence[DecodedWindow], elsewhere: str | None
    ) -> list[DecodedWindow]:
        """The window's text, in one part for each language.

        `later` are the next windows, of any channel. `elsewhere` is another channel's language.
        """
        known, channel = (decoded, *later), decoded.window.channel
        own = [each.detection for each in known if each.window.channel == channel]
        told = [each for each in own if each.tells_language]
        usual = self.language or likeliest(told) or elsewhere
        usual = usual or likeliest(each.detection for each in known)
        languages = {*self._spoken, *(each.language for each in told), self.language}
        is_expected = len(languages - {None}) > 1
        is_impure = decoded.result.language_probability < _PURE_PROBABILITY
        parts, self._budget_ms = [], _BUDGET_WINDOWS * decoded.window.speech_ms
        if (is_expected and is_impure) or (self._may_search and _seems_mixed(decoded)):
            parts = await self._by_language(decoded, usual, is_expected)
        parts = parts or [await self._in_own_language_or(usual, decoded)]
        self._heard_ms += decoded.window.speech_ms
        for part in parts:
            self.note(part.detection)
            if part.detection.tells_language and part.result.language:
                self._spoken.add(part.result.language)
        return parts

    async def _in_own_language_or(self, usual: str | None, decoded: DecodedWindow) -> DecodedWindow:
        window, detection = decoded.window, decoded.detection
        can_be_judged = window.sure_speech_ms >= MIN_SPEECH_MS
        if usual in (None, detection.language) or (can_be_judged and not detection.language):
            return decoded
        may_differ = can_be_judged and not self._are_alike(usual, detection.language)
        is_known = detection.language in self._spoken and detection.is_plausible
        if may_differ and (is_known or detection.is_sure):
            return decoded
        if self._budget_ms <= 0:
            self.warnings = (_OUT_OF_BUDGET,)
            return decoded
        [other] = await self._heard_again([window], usual)
        return decoded if may_differ and detection.beats(other.result.confidence) else other

    @property
    def _may_search(self) -> bool:
        return len(self._spoken) > 1 or self._searched_ms <= _SEARCHED_SHARE * self._heard_ms

    async def _by_language(
        self, whole: DecodedWindow, usual: str | None, is_expected: bool
    ) -> list[DecodedWindow]:
        """Nothing, if the window proves to be in one language."""
        edges_ms = await self._edges_of_languages_ms(whole, is_expected)
        if len(edges_ms) < 3:
            return []
        parts = [whole.window.between(*edges) for edges in pairwise(edges_ms)]
        heard = await self._heard_again(parts)
        settled = []
        for decoded in heard:
            nearest = sorted(heard, key=lambda other: _pause_ms(decoded.window, other.window))
            nearby = (
                likeliest(each.detection for each in nearest if each.detection.is_sure) or usual
            )
            settled.append(await self._in_own_language_or(nearby, decoded))
        return settled if len({result.language for _, result in settled} - {None}) > 1 else []

    async def _edges_of_languages_ms(self, whole: DecodedWindow, is_expected: bool) -> list[int]:
        window = whole.window
        phrases = _phrases(window)
        if len(phrases) < 2:
            return []
        self._searched_ms += window.speech_ms
        first, last = await self._probes([phrases[0], phrases[-1]])
        if not is_expected and _voice_explains_doubt(whole.result, first.result, last.result):
            return []
        probes = [first, *await self._probes(phrases[1:-1]), last]
        for at, (phrase, result) in enumerate(probes):
            is_odd = (
                result.language != whole.result.language and not probes[at].detection.tells_language
            )
            # The whole phrase may be clearer. Enough is kept to hear the window in parts.
            if is_odd and phrase.speech_ms > _PROBE_MS and self._budget_ms > window.speech_ms:
                [probes[at]] = await self._heard_again([phrase])
        told = [at for at, probe in enumerate(probes) if probe.detection.tells_language]
        groups = [list(group) for _, group in groupby(told, lambda at: probes[at].result.language)]
        # Phrases that told nothing go to the side with which they have the shorter pause.
        firsts = [
            max(range(a[-1] + 1, b[0] + 1), key=lambda at: _pause_ms(phrases[at - 1], phrases[at]))
            for a, b in pairwise(groups)
        ]
        return [window.start_ms, *(phrases[at].start_ms for at in firsts), window.end_ms]

    async def _probes(self, phrases: list[Window]) -> list[DecodedWindow]:
        starts = [
            part.between(part.start_ms, part.spans[0].start_ms + _PROBE_MS) for part in phrases
        ]
        probes = await self._charged(starts, list(map(self._requests.probe, starts)))
        return list(map(DecodedWindow, phrases, (probe.result for probe in probes)))

    async def _heard_again(
        self, windows: list[Window], language: str | None = None
    ) -> list[DecodedWindow]:
        results = [self._requests.transcribe(each, language, is_retry=True) for each in windows]
        return await self._charged(windows, results)

    async def _charged(
        self, windows: list[Window], results: list[Future[Result]]
    ) -> list[DecodedWindow]:
        """The passes that guards added count too."""
        heard = list(map(DecodedWindow, windows, [await result for result in results]))
        self._budget_ms -= sum(part.speech_ms * (1 + result.retries) for part, result in heard)
        return heard

    def _are_alike(self, first: str | None, second: str | None) -> bool:
        return not self._candidates and any({first, second} <= group for group in _ALIKE)


def _seems_mixed(decoded: DecodedWindow) -> bool:
    window, result = decoded
    probability = result.language_probability
    if not (result.text and _SHARED_PROBABILITY <= probability < _PURE_PROBABILITY):
        return False
    is_doubted = probability < _UNMIXED_PROBABILITY and window.speech_ms >= _MIN_MIXED_MS
    return is_doubted or result.speech_left_over or _stumbles(result)


def _voice_explains_doubt(whole: Result, *probes: Result) -> bool:
    """Single phrases, in the same language, are hardly clearer than the whole window."""
    doubt = 1 - min(probe.language_probability for probe in probes)
    agree = all(probe.language == whole.language for probe in probes)
    return agree and doubt >= _EXPLAINED_SHARE * (1 - whole.language_probability)


def _pause_ms(one: Window, other: Window) -> int:
    first, second = sorted((one, other), key=lambda window: window.start_ms)
    return second.spans[0].start_ms - first.spans[-1].end_ms


def _stumbles(result: Result) -> bool:
    logprobs = [token.logprob for token in result.tokens]
    return any(
        sum(logprobs[at : at + _STUMBLE_TOKENS]) < _STUMBLE_TOKENS * _STUMBLE_LOGPROB
        for at in range(len(logprobs))
    )


def _phrases(window: Window) -> list[Window]:
    """Cut at the longest pauses, for as long as each part can still be judged."""
    spans, said_ms = window.spans, 0
    cuts = []
    for before, after in pairwise(spans):
        said_ms += before.end_ms - before.start_ms
        if MIN_SPEECH_MS <= said_ms <= window.speech_ms - MIN_SPEECH_MS:
            cuts.append((after.start_ms - before.end_ms, (before.end_ms + after.start_ms) // 2))
    if cuts:
        _, cut_ms = max(cuts)
    elif window.speech_ms > _MAX_PHRASE_MS:
        longest = max(spans, key=lambda span: span.end_ms - span.start_ms)
        margin_ms = AMPLE_SPEECH_MS
        cut_ms = window.quietest_ms(longest.start_ms + margin_ms, longest.end_ms - margin_ms)
    else:
        return [window]
    halves = window.between(window.start_ms, cut_ms), window.between(cut_ms, window.end_ms)
    return [phrase for half in halves for phrase in _phrases(half)]
