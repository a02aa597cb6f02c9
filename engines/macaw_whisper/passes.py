"""The passes over a request that choose its text, or find that it holds no words."""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise
from statistics import fmean
from typing import Any

from macaw.engine import SAMPLE_RATE, Request
from macaw_whisper.decoding.loops import loop_start
from macaw_whisper.decoding.prompt import hints_for, is_short_list, with_hints
from macaw_whisper.earlier import preceded
from macaw_whisper.model import Model
from macaw_whisper.network import MAX_TOKENS, POSITION_S, Decoded, DecodeOptions, Run
from macaw_whisper.noise import SURE_LOGPROB, SURE_SPEECH, VOICE, Evidence, Verdict, judge
from macaw_whisper.sound import Sound

# Up to this length a noise can pass for a word, and a hint can outweigh the sound.
BRIEF_S = 1.5
# Whisper mishears a lone word at the very start of its window, so silence is put before it.
_LEAD_S = 2.0
# Where every word is likelier than this, earlier audio would change nothing. A turn of over two
# seconds has more of its own to go by, so its bar is lower.
CLEAR_WORD_LOGPROB = -0.45
_LOWER_PER_S = 0.5
# A beam this far behind is dropped, so clear speech keeps only one. Long audio leaves less doubt.
BEAM_MARGIN = 3.0
LONG_BEAM_MARGIN = 2.0
_LONG_S = 8
# A short list of hot words also goes into the prompt, which teaches spellings that no sound
# suggests. Its terms then need only this much of their bonus.
PROMPTED_WEIGHT = 0.4
_HINT_MARGIN_LOGPROB = 0.3
# Hints can make the decoder leave words out, and alignment then stretches a token over them.
_USUAL_TOKEN_S = 0.6
# Without its hint, a rare name may come out as this many more words.
_SPELLED_OUT_WORDS = 2
_PARTIAL_CONTEXT_TOKENS = 10
_DIGIT_BEAMS = 4
_RETRY_TEMPERATURE = 0.4
_BASE_TOKENS = 16
_TOKENS_PER_S = 12
# The tokenizer spends several tokens on each letter of most other scripts.
_OTHER_LANGUAGE_TOKENS_PER_S = 40


@dataclass(frozen=True)
class Attempt:
    decoded: Decoded
    options: DecodeOptions

    @cached_property
    def boundaries_s(self) -> list[float]:
        lead_s = self.options.speech_start * POSITION_S
        return [max(0, time_s - lead_s) for time_s in self.decoded.boundaries_s()]

    @cached_property
    def ids(self) -> list[int]:
        return self.decoded.ids[: loop_start(self.decoded.ids)]

    @property
    def mean_logprob(self) -> float:
        return fmean(self.decoded.logprobs or [-math.inf])


def best_attempt(model: Model, request: Request, run: Run) -> tuple["EncodedClip", Attempt | None]:
    """The attempt is None where the audio holds no words."""
    clip = EncodedClip(model, request, run)
    attempt = clip.best_attempt()
    if attempt or not clip.lead_s or clip.verdict is Verdict.NOISE:
        return clip, attempt
    # The lead makes any sound seem more like silence, so the bare audio gets a second chance.
    bare = EncodedClip(model, request, run, is_second_chance=True)
    bare.retries = clip.retries + 1
    return bare, bare.best_attempt()


class EncodedClip:
    """One pass of the encoder, and the decodes of it."""

    def __init__(
        self, model: Model, request: Request, run: Run, is_second_chance: bool = False
    ) -> None:
        self._duration_s = len(request.audio) / SAMPLE_RATE
        self._is_brief = self._duration_s <= BRIEF_S
        self.lead_s = _LEAD_S if self._is_brief and not (request.partial or is_second_chance) else 0
        self._is_second_chance, self.verdict = is_second_chance, Verdict.UNCLEAR
        self._encoding = model.network.encode(request.audio, run, round(self.lead_s / POSITION_S))
        self._model, self._vocabulary, self._request = model, model.vocabulary, request
        self._draft = self._vocabulary.encode(request.draft)
        self._is_steerable = model.network.is_steerable
        self._terms = model.term_tree(request.hot_words) if self._is_steerable else None
        self._prompts_terms = not self._is_steerable or is_short_list(request.hot_words)
        self.sound = Sound(request.audio)
        self.retries = 0
        self.language, self.language_probability = self._likeliest_language()
        prompted = request.hot_words if self._prompts_terms else ()
        self.hints = hints_for(request, prompted, self.language, self._vocabulary)
        if self._is_steerable:  # The search knows every term, whatever the prompt had room for.
            kept = (notice for notice in self.hints.warnings if notice.code != "hot_words_trimmed")
            self.hints = replace(self.hints, warnings=tuple(kept))

    @property
    def no_speech_probability(self) -> float:
        return self._encoding.opening().no_speech_probability

    def best_attempt(self) -> Attempt | None:
        if self._request.partial:
            return self._partial()
        earlier = self._is_steerable and preceded(self._request, self.language, self._vocabulary)
        hints = self.hints.given + ([] if earlier else self.hints.context)
        # A quick look first, where a closer one will follow unless all is clear.
        beam_size = 1 if earlier else self._model.beam_size
        attempt = self._alone(hints, beam_size)
        if attempt and earlier and not self._is_clear(attempt):
            fields = {"preceded": earlier, "beam_size": self._model.beam_size}
            closer = self._decode(self.hints.given, hot_words=self._terms, **fields)
            attempt = closer if closer.decoded.finished else attempt
        return self._with_near_misses(attempt) if attempt and attempt.decoded.finished else attempt

    def _with_near_misses(self, attempt: Attempt) -> Attempt:
        shortlist = self._terms and self._terms.shortlist(attempt.ids)
        if not shortlist:
            return attempt
        options = replace(attempt.options, hot_words=shortlist, draft=attempt.ids)
        second = Attempt(self._encoding.decode(options), options)
        return second if second.decoded.finished else attempt

    def warmer(self, stuck: Attempt) -> Attempt:
        if self._request.temperature >= _RETRY_TEMPERATURE:
            return stuck
        self.retries += 1
        warmer = self._decode([], temperature=_RETRY_TEMPERATURE)
        return warmer if warmer.decoded.finished and warmer.ids else stuck

    def digits_attempt(self) -> Attempt:
        """The clip as a number that is read out."""
        beam_size = max(self._model.beam_size, _DIGIT_BEAMS)
        return self._decode([], beam_size=beam_size, single_digits=True)

    def longest_token_s(self, attempt: Attempt) -> float:
        """The most sound that is aligned with one token, or that follows the last."""
        times_s = [*attempt.boundaries_s, self._request.speech_end_s or self._duration_s]
        return max(self.sound.loud_s(*span_s) for span_s in pairwise(times_s))

    def _likeliest_language(self) -> tuple[str, float]:
        if self._request.language:
            return self._request.language, 1.0
        allowed = self._request.languages or self._vocabulary.languages
        heard = self._encoding.opening().languages
        shares = {code: heard.get(code, 1.0) + 1e-12 for code in allowed}
        language = max(shares, key=shares.__getitem__)
        return language, shares[language] / sum(shares.values())

    def _alone(self, hints: list[int], beam_size: int) -> Attempt | None:
        """Hints make words out of any noise, so only a decode without them may judge."""
        if not hints and not self._terms:
            return self._plain(beam_size)
        hinted = None
        if not (self._is_brief or self._request.doubtful):
            hinted = self._decode(hints, beam_size=beam_size, hot_words=self._terms)
            if self._is_trusted(hinted):
                return hinted
        self.retries += 1
        if not (plain := self._plain(1)):
            return None
        hinted = hinted or self._decode(hints, beam_size=beam_size, hot_words=self._terms)
        if not hints or self._hints_helped(hinted, plain):
            return hinted
        if not self._is_steerable:
            return plain
        return self._decode([], beam_size=beam_size, hot_words=self._terms)

    def _plain(self, beam_size: int) -> Attempt | None:
        if self._is_speech(attempt := self._decode([], beam_size=beam_size)):
            return attempt
        # So much sound must not be lost because the likeliest first token led nowhere.
        if not self._is_brief and beam_size < self._model.beam_size:
            self.retries += 1
            return self._plain(self._model.beam_size)
        return None

    def _hints_helped(self, hinted: Attempt, plain: Attempt) -> bool:
        hinted_words, plain_words = (
            len(self._vocabulary.decode(attempt.ids).split()) for attempt in (hinted, plain)
        )
        slack = _SPELLED_OUT_WORDS if self._request.hot_words or self._request.prompt else 0
        left_out = (
            plain.decoded.finished and plain_words > hinted_words + slack and not self._is_brief
        )
        bar = max(SURE_LOGPROB, plain.mean_logprob) - _HINT_MARGIN_LOGPROB
        return hinted.decoded.finished and hinted.mean_logprob > bar and not left_out

    def _partial(self) -> Attempt | None:
        prefix = self._vocabulary.encode(self._request.prefix)
        context = self.hints.context[-_PARTIAL_CONTEXT_TOKENS:]
        hints = self.hints.given + context if prefix or not self._is_brief else []
        attempt = self._decode(hints, prefix=prefix, loud_before=None)
        return attempt if prefix or self._is_speech(attempt) else None

    def _is_clear(self, attempt: Attempt) -> bool:
        bar = CLEAR_WORD_LOGPROB - _LOWER_PER_S * max(0, self._duration_s - 2)
        return attempt.decoded.finished and min(self._word_logprobs(attempt)) > bar

    def _word_logprobs(self, attempt: Attempt) -> list[float]:
        scored = zip(attempt.ids, attempt.decoded.logprobs, strict=False)
        return [score for token, score in scored if self._vocabulary.is_word(token)] or [-math.inf]

    def _is_trusted(self, attempt: Attempt) -> bool:
        return (
            self.no_speech_probability < SURE_SPEECH
            and attempt.decoded.finished
            and attempt.mean_logprob > SURE_LOGPROB
            and (self._is_steerable or self.longest_token_s(attempt) <= _USUAL_TOKEN_S)
        )

    def _is_speech(self, attempt: Attempt) -> bool:
        is_runaway = not attempt.decoded.finished and (self._is_brief or self._request.doubtful)
        annotation, heard = (
            attempt.decoded.annotation_probability,
            self._encoding.opening().languages,
        )
        may_be_norwegian = {"no", "nn"} & {self._request.language, *self._request.languages}
        evidence = Evidence(
            self._vocabulary.decode(attempt.ids),
            -math.inf if is_runaway else attempt.mean_logprob,
            fmean(self._word_logprobs(attempt)),
            self.no_speech_probability,
            annotation,
            0 if may_be_norwegian else heard.get("nn", 0) / (sum(heard.values()) + 1e-9),
            self._is_brief,
            self._request.doubtful,
        )
        self.verdict = (
            Verdict.NOISE if self._is_second_chance and annotation >= VOICE else judge(evidence)
        )
        return self.verdict is Verdict.SPEECH

    def _decode(self, hints: list[int], **fields: Any) -> Attempt:
        request, vocabulary = self._request, self._vocabulary
        is_prompted = bool(hints) and self._prompts_terms
        instruction = vocabulary.instruction(self.language, request.task)
        prompt = with_hints(instruction, self.hints.script + hints, vocabulary)
        in_english = self.language == "en" or request.task == "translate"
        rate = _TOKENS_PER_S if in_english else _OTHER_LANGUAGE_TOKENS_PER_S
        room = (
            MAX_TOKENS - len(prompt) - len(fields["preceded"].ids if "preceded" in fields else ())
        )
        # A translation's words come in another order than the sounds.
        follows_sound = request.task == "transcribe"
        end_s = request.speech_end_s or self._duration_s
        options = DecodeOptions(
            prompt,
            min(room, _BASE_TOKENS + round(rate * self._duration_s)),
            temperature=request.temperature,
            beam_margin=LONG_BEAM_MARGIN if self._duration_s > _LONG_S else BEAM_MARGIN,
            draft=self._draft,
            hot_word_weight=PROMPTED_WEIGHT if is_prompted else 1.0,
            speech_start=self._encoding.speech_start,
            loud_before=self.sound.loud_before(end_s) if follows_sound else None,
        )
        options = replace(options, **fields)
        options = replace(options, prefix=options.prefix[: options.max_tokens])
        decoded = self._encoding.decode(options)
        self._draft = decoded.ids
        return Attempt(decoded, options)
