"""Decodes one request, in halves where the text repeats itself, is cut off or skips speech."""

import math
from dataclasses import replace
from itertools import pairwise, repeat
from typing import NamedTuple

from macaw.engine import SAMPLE_RATE, Request, Result, Token
from macaw_whisper.decoding.loops import round_starts
from macaw_whisper.long_numbers import has_long_number, recounted
from macaw_whisper.model import Model
from macaw_whisper.network import Run
from macaw_whisper.passes import Attempt, EncodedClip, best_attempt
from macaw_whisper.respelling import respelled
from macaw_whisper.words import TimedToken, group_words

MAX_SPLITS = 3
_MIN_SAMPLES = 800
_MIN_SPLIT_S = 3
# No token lasts this long: alignment has stretched it over speech that has no text.
_SKIPPED_S = 1.1


class _Halving(NamedTuple):
    cut_s: float
    min_tokens: int = 1
    """With fewer in the halves, the text of the whole stands."""


class Transcriber:
    def __init__(self, model: Model, run: Run) -> None:
        self._model, self._run, self._vocabulary = model, run, model.vocabulary

    def transcribe(self, request: Request) -> Result:
        asked = (request.language,) if request.language else request.languages
        known = tuple(code for code in asked if code in self._vocabulary.languages)
        if asked and not known:
            raise ValueError(f"this model does not know the language {asked[0]!r}")
        request = replace(request, languages=known)
        pinned = self._vocabulary.pinned_language
        if not request.language and (not request.languages or pinned in request.languages):
            request = replace(request, language=pinned)
        return self._transcribe(request, 0 if request.partial else MAX_SPLITS)

    def _transcribe(self, request: Request, splits_left: int) -> Result:
        if len(request.audio) < _MIN_SAMPLES or not request.audio.any():
            return Result("", request.language, no_speech_probability=1.0)
        clip, attempt = best_attempt(self._model, request, self._run)
        if attempt and splits_left and (halving := self._halving(request, clip, attempt)):
            halves = replace(request, language=clip.language, context="", earlier=(), draft="")
            joined = self._in_halves(halves, halving.cut_s, splits_left - 1)
            clip.retries += joined.retries + 2
            if len(joined.tokens) >= halving.min_tokens:
                return replace(
                    joined, language_probability=clip.language_probability, retries=clip.retries
                )
        # Sampling comes last, for it gets out of real repeats too, with words that nobody said.
        if attempt and not (attempt.decoded.finished or request.partial):
            attempt = clip.warmer(attempt)
        result = Result(
            "",
            request.language,
            no_speech_probability=clip.no_speech_probability,
            retries=clip.retries,
            warnings=clip.hints.warnings,
        )
        return self._with_text(result, request, clip, attempt) if attempt else result

    def _halving(self, request: Request, clip: EncodedClip, attempt: Attempt) -> _Halving | None:
        if clip.sound.duration_s < _MIN_SPLIT_S:
            return None
        if starts := round_starts(attempt.decoded.ids, self._vocabulary):
            return _Halving(clip.sound.middle_edge_s([attempt.boundaries_s[at] for at in starts]))
        if not attempt.decoded.finished:
            return _Halving(clip.sound.quietest_middle_s())
        # A translation's words come in another order than the sounds, so its alignment is loose.
        if clip.longest_token_s(attempt) > _SKIPPED_S * (2 if request.task == "translate" else 1):
            # Halves read less well than the whole, so they must find more than a comma.
            return _Halving(clip.sound.quietest_middle_s(), len(attempt.ids) + 2)
        return None

    def _with_text(
        self, result: Result, request: Request, clip: EncodedClip, attempt: Attempt
    ) -> Result:
        timed = self._timed_tokens(request, clip, attempt)
        if terms := self._model.term_tree(request.hot_words):
            timed = respelled(timed, terms)
        return replace(
            result,
            text=self._vocabulary.decode(each.token.id for each in timed).strip(),
            language=clip.language,
            language_probability=clip.language_probability,
            confidence=math.exp(attempt.mean_logprob),
            temperature=attempt.options.temperature,
            tokens=tuple(each.token for each in timed),
            words=group_words(timed, clip.language) if request.word_timestamps else (),
            match=self._match(request, clip, attempt),
            retries=clip.retries,
        )

    def _timed_tokens(
        self, request: Request, clip: EncodedClip, attempt: Attempt
    ) -> list[TimedToken]:
        scored = zip(attempt.ids, attempt.decoded.logprobs, strict=False)
        tokens = [Token(id_, self._vocabulary.utf8(id_), score) for id_, score in scored]
        is_final = request.task == "transcribe" and not request.partial
        recounts = is_final and has_long_number(self._vocabulary.decode(attempt.ids))
        needs_times = request.word_timestamps or recounts
        spans_s = pairwise(attempt.boundaries_s if needs_times else repeat(0.0))
        timed = [
            TimedToken(token, clip.sound.after_pause_s(start_s, end_s), end_s)
            for token, (start_s, end_s) in zip(tokens, spans_s, strict=False)
        ]

        def hear_digits(start_s: float, end_s: float) -> str:
            audio = request.audio[round(start_s * SAMPLE_RATE) : round(end_s * SAMPLE_RATE)]
            clip.retries += 1
            group = EncodedClip(self._model, Request(audio, language=clip.language), self._run)
            return self._vocabulary.decode(group.digits_attempt().ids)

        return recounted(timed, clip.sound, hear_digits, self._vocabulary) if recounts else timed

    def _match(self, request: Request, clip: EncodedClip, attempt: Attempt) -> str | None:
        score = attempt.decoded.match
        if not (score and request.expect) or request.partial:
            return None
        if request.expect != "digits":
            return score(self._model.answers(request.expect))
        timed = self._timed_tokens(request, clip, clip.digits_attempt())
        return self._vocabulary.decode(each.token.id for each in timed)

    def _in_halves(self, request: Request, cut_s: float, splits_left: int) -> Result:
        cut = round(cut_s * SAMPLE_RATE)
        first, second = (
            self._transcribe(replace(request, audio=audio, speech_end_s=None), splits_left)
            for audio in (request.audio[:cut], request.audio[cut:])
        )
        tokens = first.tokens + second.tokens
        later_words = tuple(
            replace(word, start_s=word.start_s + cut_s, end_s=word.end_s + cut_s)
            for word in second.words
        )
        return replace(
            first if first.text else second,
            text=self._vocabulary.decode(token.id for token in tokens).strip(),
            confidence=math.exp(sum(token.logprob for token in tokens) / max(1, len(tokens))),
            tokens=tokens,
            words=first.words + later_words,
            retries=first.retries + second.retries,
            match=_joined_match(request, first, second),
        )


def _joined_match(request: Request, first: Result, second: Result) -> str | None:
    if request.expect == "digits":
        return " ".join(half.match or half.text for half in (first, second))
    return first.match or second.match or None
