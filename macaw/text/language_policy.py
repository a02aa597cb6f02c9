"""When a detected language is believed, and which language speech gets that is too short to tell.

Uploads and live sessions follow the same rules. An upload has the time to decode doubtful speech
again in the other language, so it can judge shorter speech.
"""

from collections import defaultdict
from collections.abc import Iterable
from typing import NamedTuple

# A word or two sounds like some word of many languages, however sure detection claims to be.
MIN_SPEECH_MS = 1_000
AMPLE_SPEECH_MS = 2_000
_SURE_PROBABILITY = 0.9
_SURE_PROBABILITY_IF_BRIEF = 0.95
_DOUBTED_PROBABILITY = 0.8
_LIKELY_PROBABILITY = 0.5
# An accent that is taken for another language gives text that the engine itself doubts.
_GARBLED_CONFIDENCE = 0.35
_CLEAR_CONFIDENCE = 0.5
_NARROW_MARGIN = 0.05
_WIDE_MARGIN = 0.25


class Detection(NamedTuple):
    language: str | None
    probability: float
    confidence: float
    """Of the text in that language."""
    speech_ms: int
    """0 if it gave no text, or may be a noise."""

    @property
    def is_sure(self) -> bool:
        bar = _SURE_PROBABILITY if self.speech_ms >= AMPLE_SPEECH_MS else _SURE_PROBABILITY_IF_BRIEF
        is_readable = self.speech_ms >= MIN_SPEECH_MS and self.confidence >= _GARBLED_CONFIDENCE
        return is_readable and self.probability >= bar

    @property
    def is_plausible(self) -> bool:
        is_clear = self.speech_ms >= MIN_SPEECH_MS and self.confidence >= _CLEAR_CONFIDENCE
        return is_clear and self.probability >= _LIKELY_PROBABILITY

    @property
    def tells_language(self) -> bool:
        return self.is_sure or self.is_plausible

    def beats(self, other_confidence: float) -> bool:
        """Whether its text reads better than the same speech forced into another language."""
        margin = self.confidence - other_confidence
        if self.speech_ms < AMPLE_SPEECH_MS:
            return margin > _WIDE_MARGIN and self.probability >= _DOUBTED_PROBABILITY
        needed = _NARROW_MARGIN if self.is_plausible else _WIDE_MARGIN
        return margin > needed and self.confidence >= _CLEAR_CONFIDENCE


class LanguageTracker:
    """The language that a speaker last used. Until that is known, `group`'s stands in for it."""

    def __init__(self, group: "LanguageTracker | None" = None, decodes_again: bool = False) -> None:
        self.language: str | None = None
        self._group = group
        self._min_speech_ms = MIN_SPEECH_MS if decodes_again else AMPLE_SPEECH_MS
        self._min_probability = 0 if decodes_again else _LIKELY_PROBABILITY

    def language_for(self, speech_ms: int) -> str | None:
        """None leaves it to detection."""
        if speech_ms >= self._min_speech_ms:
            return None
        return self.language or (self._group.language if self._group else None)

    def note(self, detection: Detection) -> None:
        language, probability, _, speech_ms = detection
        if language and speech_ms >= self._min_speech_ms and probability >= self._min_probability:
            self.language = language
            if self._group:
                self._group.language = language


def likeliest(detections: Iterable[Detection]) -> str | None:
    """The first that is sure. Failing that, the one with the most and the clearest speech."""
    votes: dict[str | None, float] = defaultdict(float)
    for each in detections:
        if each.is_sure:
            return each.language
        if each.speech_ms >= MIN_SPEECH_MS:
            votes[each.language] += each.speech_ms * each.probability * each.confidence
    return max(votes, key=votes.__getitem__, default=None)
