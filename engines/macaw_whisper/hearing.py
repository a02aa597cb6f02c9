"""The passes over a request that choose its text, or find that it holds no words."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from statistics import fmean

import numpy as np

from macaw.workers.contract import SAMPLE_RATE, Request
from macaw_whisper.hints import hint_tokens
from macaw_whisper.loops import loop_start
from macaw_whisper.network import MAX_TOKENS, Draft, Network
from macaw_whisper.sound import Sound
from macaw_whisper.vocabulary import Vocabulary

# Up to this length a noise can pass for a word, and a hint can outweigh the sound.
BRIEF_S = 1.5
# Whisper mishears a lone word at the very start of its window, so silence is put before it.
_LEAD_S = 2.0
# These three are no-speech probabilities.
_SURE_SPEECH = 0.5
_LIKELY_NOISE = 0.6
_SURE_NOISE = 0.85
# What Whisper learnt from the subtitles of videos' silent endings.
_SAID_OF_NOISE = {"you", "thankyou", "thanksforwatching", "thankyouforwatching"}
_SURE_LOGPROB = -0.8
# A lone word scores low even when right, for it has nothing to follow from.
_GARBLED_LOGPROB = -2.3
_HINT_MARGIN_LOGPROB = 0.3
# Hints can make the decoder leave words out, and alignment then stretches a token over them.
_USUAL_TOKEN_S = 0.6
# Without its hint, a rare name may come out as this many more words.
_SPELLED_OUT_WORDS = 2
_RETRY_TEMPERATURE = 0.4
_BASE_TOKENS = 16
_TOKENS_PER_S = 12
# The tokenizer spends several tokens on each letter of most other scripts.
_OTHER_LANGUAGE_TOKENS_PER_S = 40


@dataclass(frozen=True)
class Attempt:
    draft: Draft
    temperature: float
    lead_s: float

    @cached_property
    def boundaries_s(self) -> list[float]:
        return [max(0, time_s - self.lead_s) for time_s in self.draft.boundaries_s()]

    @property
    def ids(self) -> list[int]:
        return self.draft.ids[: loop_start(self.draft.ids)]

    @property
    def mean_logprob(self) -> float:
        return fmean(self.draft.logprobs or [-math.inf])


@dataclass(frozen=True)
class Listener:
    network: Network
    vocabulary: Vocabulary
    short_window: bool
    check_cancelled: Callable[[], None]

    def listen(self, request: Request) -> tuple["Hearing", Attempt | None]:
        has_lead = len(request.audio) <= BRIEF_S * SAMPLE_RATE and not request.partial
        hearing = Hearing(self, request, _LEAD_S if has_lead else 0)
        attempt = hearing.best_attempt()
        if attempt or not has_lead:
            return hearing, attempt
        # The lead makes any sound seem more like silence, so the bare audio gets a second chance.
        bare = Hearing(self, request, 0)
        return bare, bare.best_attempt()


class Hearing:
    """One pass of the encoder, and the decodes of it."""

    def __init__(self, listener: Listener, request: Request, lead_s: float) -> None:
        audio = np.pad(request.audio, (round(lead_s * SAMPLE_RATE), 0))
        encoding = listener.network.encode(audio, listener.short_window, listener.check_cancelled)
        vocabulary = listener.vocabulary
        self._encoding, self._vocabulary, self._request = encoding, vocabulary, request
        self._lead_s = lead_s
        self.sound = Sound(request.audio)
        self._duration_s = len(request.audio) / SAMPLE_RATE
        self._is_brief = self._duration_s <= BRIEF_S
        self._decode_count = 0
        opening = encoding.opening()
        allowed = request.languages or vocabulary.languages
        shares = {
            code: opening.languages.get(code, 1.0) + 1e-12
            for code in ([request.language] if request.language else allowed)
        }
        self.language = max(shares, key=shares.__getitem__)
        self.language_probability = shares[self.language] / sum(shares.values())
        self.no_speech_probability = opening.no_speech_probability

    @property
    def retries(self) -> int:
        return max(0, self._decode_count - 1)

    def best_attempt(self) -> Attempt | None:
        """None where the audio holds no words."""
        request = self._request
        hints = hint_tokens(request, self._vocabulary)
        if request.partial:
            return self._partial(hints)
        first = self._decode(hints)
        if hints and not self._is_trusted(first):
            # Hints make words out of any noise, so only a decode without them may judge.
            plain = self._decode([])
            if not self._is_speech(plain):
                return None
            first = first if self._hints_helped(first, plain) else plain
        elif not self._is_speech(first):
            return None
        if not first.draft.finished and request.temperature < _RETRY_TEMPERATURE:
            warmer = self._decode([], _RETRY_TEMPERATURE)
            return warmer if warmer.draft.finished and warmer.ids else first
        return first

    def longest_token_s(self, attempt: Attempt) -> float:
        """The most sound that is aligned with one token, or that follows the last."""
        times_s = [*attempt.boundaries_s, self._request.speech_end_s or self._duration_s]
        return max(self.sound.loud_s(*span_s) for span_s in pairwise(times_s))

    def _hints_helped(self, hinted: Attempt, plain: Attempt) -> bool:
        hinted_words, plain_words = (
            len(self._vocabulary.decode(attempt.ids).split()) for attempt in (hinted, plain)
        )
        slack = _SPELLED_OUT_WORDS if self._request.hot_words or self._request.prompt else 0
        left_out = (
            plain.draft.finished and plain_words > hinted_words + slack and not self._is_brief
        )
        bar = max(_SURE_LOGPROB, plain.mean_logprob) - _HINT_MARGIN_LOGPROB
        return hinted.draft.finished and hinted.mean_logprob > bar and not left_out

    def _partial(self, hints: list[int]) -> Attempt | None:
        prefix = self._vocabulary.encode(self._request.prefix)
        if not prefix and self._is_brief:
            hints = []
        attempt = self._decode(hints, prefix=prefix)
        return attempt if prefix or self._is_speech(attempt) else None

    def _is_trusted(self, attempt: Attempt) -> bool:
        return (
            not self._is_brief
            and not self._request.doubtful
            and self.no_speech_probability < _SURE_SPEECH
            and attempt.draft.finished
            and attempt.mean_logprob > _SURE_LOGPROB
            and self.longest_token_s(attempt) <= _USUAL_TOKEN_S
        )

    def _is_speech(self, attempt: Attempt) -> bool:
        letters = "".join(filter(str.isalnum, self._vocabulary.decode(attempt.ids))).lower()
        is_garbled = not attempt.draft.finished or attempt.mean_logprob < _GARBLED_LOGPROB
        if not letters or (self._is_brief and is_garbled):
            return False
        if letters in _SAID_OF_NOISE:
            is_clear = attempt.mean_logprob > _SURE_LOGPROB
            return is_clear and self.no_speech_probability < _LIKELY_NOISE
        if self.no_speech_probability < _LIKELY_NOISE:
            return True
        if self._is_brief or self._request.doubtful:
            return self.no_speech_probability < _SURE_NOISE and not is_garbled
        return attempt.mean_logprob > -1

    def _decode(
        self, hints: list[int], temperature: float | None = None, prefix: Sequence[int] = ()
    ) -> Attempt:
        self._decode_count += 1
        request, vocabulary = self._request, self._vocabulary
        temperature = request.temperature if temperature is None else temperature
        prompt = [vocabulary.previous, *hints] if hints else []
        prompt += vocabulary.instruction(self.language, request.task)
        in_english = self.language == "en" or request.task == "translate"
        rate = _TOKENS_PER_S if in_english else _OTHER_LANGUAGE_TOKENS_PER_S
        cap = min(MAX_TOKENS - len(prompt), _BASE_TOKENS + round(rate * self._duration_s))
        draft = self._encoding.decode(prompt, prefix[:cap], cap, temperature)
        return Attempt(draft, temperature, self._lead_s)
