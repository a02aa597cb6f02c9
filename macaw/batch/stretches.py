"""The language of each stretch of one channel's speech.

The engine detects a language for every window at no extra cost. What it says is believed only
where there is enough clear speech, and a window that may hold two languages is taken apart.
"""

from collections import defaultdict
from collections.abc import Sequence
from itertools import groupby, pairwise
from typing import NamedTuple

from macaw.batch.requests import WindowRequests
from macaw.batch.windows import Window
from macaw.engine import Result

# A word or two sounds like some word of many languages, however sure detection claims to be.
_MIN_SPEECH_MS = 1_000
_AMPLE_SPEECH_MS = 2_000
_SURE_PROBABILITY = 0.9
_SURE_PROBABILITY_IF_BRIEF = 0.95
_DOUBTED_PROBABILITY = 0.8
_LIKELY_PROBABILITY = 0.5
# An accent that is taken for another language gives text that the engine itself doubts.
_GARBLED_CONFIDENCE = 0.35
_CLEAR_CONFIDENCE = 0.5
_NARROW_MARGIN = 0.05
_WIDE_MARGIN = 0.25
# Detection wavers between these within one speaker's speech.
_ALIKE = ({"hi", "ur"}, {"id", "ms"}, {"bs", "hr", "sr"}, {"nn", "no"}, {"yue", "zh"})
# A second language takes some of the probability, where an accent scatters most of it. That may be
# its only sign: a decoder can translate it fluently. A few words take little, but make it stumble.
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


class Stretch(NamedTuple):
    window: Window
    result: Result


class LanguageJudge:
    """Takes the windows in order. `candidates` are the languages that the client named."""

    def __init__(self, requests: WindowRequests, candidates: tuple[str, ...] = ()) -> None:
        self._requests = requests
        self._candidates = candidates
        self.language: str | None = None
        """Of the latest stretch. Speech that cannot be judged is taken to go on in it."""
        self._spoken: set[str] = set()
        self._heard_ms = self._searched_ms = 0

    def language_to_ask(self, window: Window) -> str | None:
        return None if _can_be_judged(window) else self.language

    def needs_later_windows(self, stretch: Stretch) -> bool:
        if self.language is None:
            return bool(stretch.result.text) and not _is_sure(stretch)
        return _seems_mixed(stretch) and not self._may_search

    async def settle(
        self, stretch: Stretch, later: Sequence[Stretch], elsewhere: str | None
    ) -> list[Stretch]:
        """The window's text, in one stretch for each language.

        `later` are the next windows, of any channel. `elsewhere` is another channel's language.
        """
        own = [each for each in (stretch, *later) if each.window.channel == stretch.window.channel]
        usual = (
            self.language
            or _likeliest(list(filter(_tells_language, own)))
            or elsewhere
            or _likeliest([stretch, *later])
        )
        told = {each.result.language for each in own if _tells_language(each)}
        is_expected = len({*self._spoken, *told, self.language} - {None}) > 1
        is_impure = stretch.result.language_probability < _PURE_PROBABILITY
        stretches = []
        if (is_expected and is_impure) or (self._may_search and _seems_mixed(stretch)):
            stretches = await self._by_language(stretch, usual, is_expected)
        stretches = stretches or [await self._in_own_language_or(usual, stretch)]
        self._heard_ms += stretch.window.speech_ms
        for each in stretches:
            if each.result.text and each.result.language and _can_be_judged(each.window):
                self.language = each.result.language
                if _tells_language(each):
                    self._spoken.add(self.language)
        return stretches

    async def _in_own_language_or(self, usual: str | None, stretch: Stretch) -> Stretch:
        window, result = stretch
        can_be_judged = _can_be_judged(window)
        if usual in (None, result.language) or (can_be_judged and not result.language):
            return stretch
        may_differ = can_be_judged and not self._are_alike(usual, result.language)
        is_known = result.language in self._spoken and _is_plausible(stretch)
        if may_differ and (is_known or _is_sure(stretch)):
            return stretch
        other = await self._requests.transcribe(window, usual)
        return stretch if may_differ and _reads_better(stretch, other) else Stretch(window, other)

    @property
    def _may_search(self) -> bool:
        return len(self._spoken) > 1 or self._searched_ms <= _SEARCHED_SHARE * self._heard_ms

    async def _by_language(
        self, whole: Stretch, usual: str | None, is_expected: bool
    ) -> list[Stretch]:
        """Nothing, if the window proves to be in one language."""
        edges_ms = await self._edges_of_languages_ms(whole, is_expected)
        if len(edges_ms) < 3:
            return []
        parts = [whole.window.between(*edges) for edges in pairwise(edges_ms)]
        asked = [self._requests.transcribe(part, None) for part in parts]
        heard = [Stretch(part, await result) for part, result in zip(parts, asked, strict=True)]
        settled = []
        for stretch in heard:
            nearest = sorted(heard, key=lambda other: _pause_ms(stretch.window, other.window))
            nearby = _likeliest(list(filter(_is_sure, nearest))) or usual
            settled.append(await self._in_own_language_or(nearby, stretch))
        return settled if len({result.language for _, result in settled} - {None}) > 1 else []

    async def _edges_of_languages_ms(self, whole: Stretch, is_expected: bool) -> list[int]:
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
            is_odd = result.language != whole.result.language and not _tells_language(probes[at])
            if is_odd and phrase.speech_ms > _PROBE_MS:  # The whole phrase may be clearer.
                probes[at] = Stretch(phrase, await self._requests.transcribe(phrase, None))
        told = [at for at, probe in enumerate(probes) if _tells_language(probe)]
        runs = [list(run) for _, run in groupby(told, lambda at: probes[at].result.language)]
        # Phrases that told nothing go to the side with which they have the shorter pause.
        firsts = [
            max(range(a[-1] + 1, b[0] + 1), key=lambda at: _pause_ms(phrases[at - 1], phrases[at]))
            for a, b in pairwise(runs)
        ]
        return [window.start_ms, *(phrases[at].start_ms for at in firsts), window.end_ms]

    async def _probes(self, phrases: list[Window]) -> list[Stretch]:
        starts = (
            part.between(part.start_ms, part.spans[0].start_ms + _PROBE_MS) for part in phrases
        )
        asked = list(map(self._requests.probe, starts))
        return [Stretch(part, await result) for part, result in zip(phrases, asked, strict=True)]

    def _are_alike(self, first: str | None, second: str | None) -> bool:
        return not self._candidates and any({first, second} <= group for group in _ALIKE)


def _can_be_judged(window: Window) -> bool:
    return not window.doubtful and window.speech_ms >= _MIN_SPEECH_MS


def _is_sure(stretch: Stretch) -> bool:
    window, result = stretch
    bar = _SURE_PROBABILITY if window.speech_ms >= _AMPLE_SPEECH_MS else _SURE_PROBABILITY_IF_BRIEF
    is_readable = bool(result.text) and result.confidence >= _GARBLED_CONFIDENCE
    return _can_be_judged(window) and is_readable and result.language_probability >= bar


def _is_plausible(stretch: Stretch) -> bool:
    result = stretch.result
    is_clear = result.confidence >= _CLEAR_CONFIDENCE
    return is_clear and result.language_probability >= _LIKELY_PROBABILITY


def _tells_language(stretch: Stretch) -> bool:
    return _is_sure(stretch) or (_can_be_judged(stretch.window) and _is_plausible(stretch))


def _reads_better(stretch: Stretch, other: Result) -> bool:
    """Whether the text in the detected language beats the same speech forced into another."""
    window, result = stretch
    margin = result.confidence - other.confidence
    if window.speech_ms < _AMPLE_SPEECH_MS:
        return margin > _WIDE_MARGIN and result.language_probability >= _DOUBTED_PROBABILITY
    needed = _NARROW_MARGIN if _is_plausible(stretch) else _WIDE_MARGIN
    return margin > needed and result.confidence >= _CLEAR_CONFIDENCE


def _seems_mixed(stretch: Stretch) -> bool:
    window, result = stretch
    if (
        not result.text
        or not _SHARED_PROBABILITY <= result.language_probability < _PURE_PROBABILITY
    ):
        return False
    is_doubted = result.language_probability < _UNMIXED_PROBABILITY
    return (
        (is_doubted and window.speech_ms >= _MIN_MIXED_MS)
        or result.retries > 0
        or _stumbles(result)
    )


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


def _likeliest(stretches: Sequence[Stretch]) -> str | None:
    """The first that is sure. Failing that, the one with the most and the clearest speech."""
    votes: dict[str | None, float] = defaultdict(float)
    for stretch in stretches:
        window, result = stretch
        if _is_sure(stretch):
            return result.language
        if result.text and _can_be_judged(window):
            votes[result.language] += (
                window.speech_ms * result.language_probability * result.confidence
            )
    return max(votes, key=votes.__getitem__, default=None)


def _phrases(window: Window) -> list[Window]:
    """Cut at the longest pauses, for as long as each part can still be judged."""
    spans, said_ms = window.spans, 0
    cuts = []
    for before, after in pairwise(spans):
        said_ms += before.end_ms - before.start_ms
        if _MIN_SPEECH_MS <= said_ms <= window.speech_ms - _MIN_SPEECH_MS:
            cuts.append((after.start_ms - before.end_ms, (before.end_ms + after.start_ms) // 2))
    if cuts:
        _, cut_ms = max(cuts)
    elif window.speech_ms > _MAX_PHRASE_MS:
        longest = max(spans, key=lambda span: span.end_ms - span.start_ms)
        margin_ms = _AMPLE_SPEECH_MS
        cut_ms = window.quietest_ms(longest.start_ms + margin_ms, longest.end_ms - margin_ms)
    else:
        return [window]
    halves = window.between(window.start_ms, cut_ms), window.between(cut_ms, window.end_ms)
    return [phrase for half in halves for phrase in _phrases(half)]
