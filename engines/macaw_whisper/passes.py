"""Single passes of the decoder over one encoded clip. `macaw.recognition` chooses among them."""

import math
from collections.abc import Callable
from dataclasses import replace
from itertools import pairwise
from statistics import fmean
from typing import Any

from macaw.engine import (
    BRIEF_S,
    Examples,
    Notice,
    Pass,
    Request,
    Result,
    Token,
    Variant,
    Verdict,
)
from macaw_whisper.decoding.examples import Fusion
from macaw_whisper.decoding.loops import loop_start, round_starts
from macaw_whisper.decoding.prompt import hints_for, is_short_list, with_hints
from macaw_whisper.dimensions import MAX_TOKENS, POSITION_S
from macaw_whisper.earlier_audio import earlier_audio
from macaw_whisper.expected_passes import expected_passes
from macaw_whisper.loudness import Loudness
from macaw_whisper.model import Model
from macaw_whisper.network import Decoded, DecodeOptions, EncodeOptions
from macaw_whisper.no_speech import VOICE, Evidence, judge
from macaw_whisper.respelling import respelled
from macaw_whisper.words import TimedToken, group_words

# Whisper mishears a lone word at the very start of its window, so silence is put before it.
_LEAD_POSITIONS = 100
# A beam this far behind is dropped, so clear speech keeps only one. Long audio leaves less doubt.
_BEAM_MARGIN = 3.0
_LONG_BEAM_MARGIN = 2.0
_LONG_S = 8
# A short list of hot words also goes into the prompt, which teaches spellings that no sound
# suggests. Its terms then need only this much of their bonus.
_PROMPTED_WEIGHT = 0.4
_PARTIAL_CONTEXT_TOKENS = 10
_DIGIT_BEAMS = 4
_BASE_TOKENS = 16
_TOKENS_PER_S = 12
# The tokenizer spends several tokens on each letter of most other scripts.
_OTHER_LANGUAGE_TOKENS_PER_S = 40
_EXAMPLES_IGNORED = Notice("examples_ignored", "Whisper cannot use examples on CTranslate2")


def first_pass(model: Model, request: Request, check_cancelled: Callable[[], None]) -> Pass:
    lead = _LEAD_POSITIONS if request.duration_s <= BRIEF_S and not request.partial else 0
    options = EncodeOptions(check_cancelled, request.spare_core, request.partial, lead)
    return EncodedClip(model, request, options).first_pass()


class EncodedClip:
    def __init__(self, model: Model, request: Request, options: EncodeOptions) -> None:
        self._model, self._vocabulary, self._request = model, model.vocabulary, request
        self._encode_options = options
        self._encoding = model.network.encode(request.audio, options)
        self._reported_work = (0, 0)
        self._draft = self._vocabulary.encode(request.draft)
        self._loudness = Loudness(request.audio)
        self._speech_end_s = request.speech_end_s or request.duration_s
        self._is_brief = request.duration_s <= BRIEF_S
        self._warnings: list[Notice] = []
        self._language, self._language_probability = self._choose_language()
        is_steerable = model.network.is_steerable
        self._terms = model.term_tree(request.hot_words) if request.hot_words else None
        self._searched_terms = self._terms if is_steerable else None
        self._prompts_terms = not is_steerable or is_short_list(request.hot_words)
        prompted = request.hot_words if self._prompts_terms else ()
        self._hints = hints_for(request, prompted, self._language, self._vocabulary)
        # A search knows every term, whatever the prompt had room for.
        self._warnings += (
            w for w in self._hints.warnings if not (is_steerable and w.code == "hot_words_trimmed")
        )
        self._earlier = (
            earlier_audio(request, self._language, self._vocabulary) if is_steerable else None
        )
        self._lists: dict[str, Any] = {"hot_words": self._searched_terms, "fusion": self._fusion()}

    def first_pass(self) -> Pass:
        given, context = self._hints.given, self._hints.context
        if self._request.partial:
            prefix = self._vocabulary.encode(self._request.prefix)
            hints = given + context[-_PARTIAL_CONTEXT_TOKENS:]
            hints = hints if prefix or not self._is_brief else []
            return self._pass(self._options(hints, prefix=prefix, loud_before=None), not prefix)
        if self._request.single_digits:
            return self._digits(judges_speech=True)
        # With earlier audio a greedy pass will do, since a beam follows if any word is unsure.
        hints, beam_size = (given, 1) if self._earlier else (given + context, self._model.beam_size)
        options = self._options(hints, beam_size=beam_size, **self._lists)
        return self._pass(options, judges_speech=not (hints or any(self._lists.values())))

    def _fusion(self) -> Fusion | None:
        request = self._request
        if not request.examples:
            return None
        if not self._model.network.is_steerable:
            self._warnings.append(_EXAMPLES_IGNORED)
            return None
        in_english = self._language == "en" or request.task == "translate"
        return Fusion(Examples.of(request.examples), request.context, in_english)

    def _choose_language(self) -> tuple[str, float]:
        request, known = self._request, self._vocabulary.languages
        asked = (request.language,) if request.language else request.languages
        allowed = [code for code in asked or known if code in known]
        if unknown := [code for code in asked if code not in known]:
            message = f"this model does not know the language {unknown[0]!r}"
            if not allowed:
                raise ValueError(message)
            self._warnings.append(Notice("language_ignored", message))
        if (language := request.language or self._vocabulary.pinned_language or "") in allowed:
            return language, 1.0
        heard = self._encoding.detection.languages
        shares = {code: heard.get(code, 0) + 1e-12 for code in allowed}
        language = max(shares, key=shares.__getitem__)
        return language, shares[language] / sum(shares.values())

    def _options(self, hints: list[int], **fields: Any) -> DecodeOptions:
        request, vocabulary = self._request, self._vocabulary
        instruction = vocabulary.instruction(self._language, request.task)
        prompt = with_hints(instruction, self._hints.script + hints, vocabulary)
        is_translated = request.task == "translate"
        in_english = self._language == "en" or is_translated
        rate = _TOKENS_PER_S if in_english else _OTHER_LANGUAGE_TOKENS_PER_S
        room = MAX_TOKENS - len(prompt) - len(fields["earlier"].ids if "earlier" in fields else ())
        options = DecodeOptions(
            prompt,
            min(room, _BASE_TOKENS + round(rate * request.duration_s)),
            temperature=request.temperature,
            beam_margin=_LONG_BEAM_MARGIN if request.duration_s > _LONG_S else _BEAM_MARGIN,
            hot_word_weight=_PROMPTED_WEIGHT if hints and self._prompts_terms else 1.0,
            # A translation's words come in another order than the sounds.
            loud_before=None if is_translated else self._loudness.loud_before(self._speech_end_s),
        )
        options = replace(options, **fields)
        return replace(options, prefix=options.prefix[: options.max_tokens])

    def _pass(self, options: DecodeOptions, judges_speech: bool = False) -> Pass:
        decoded = self._encoding.decode(replace(options, draft=self._draft))
        self._draft, ids = decoded.ids, decoded.ids[: loop_start(decoded.ids)]
        times_s = [0.0] * (len(decoded.ids) + 1)
        if self._request.word_timestamps:
            lead_s = self._encoding.speech_start * POSITION_S
            times_s = [max(0, time_s - lead_s) for time_s in decoded.boundaries_s()]
        spans_s = pairwise([*times_s, self._speech_end_s])
        done = Pass(
            self._result(ids, decoded, times_s, options),
            decoded.finished,
            self._verdict(ids, decoded) if judges_speech else "speech",
            prompted=options.prompt != self._options([]).prompt,
            unexplained_s=max(self._loudness.loud_s(*span_s) for span_s in spans_s),
            round_starts_s=[times_s[at] for at in round_starts(decoded.ids, self._vocabulary)],
        )
        if self._request.partial:
            return done
        variants = self._variants(options, ids, done.prompted)
        done = replace(done, variants=variants)
        variants |= expected_passes(
            self._model, self._request.expect, decoded, done, self._with_work
        )
        return self._with_work(done)

    def _variants(
        self, options: DecodeOptions, ids: list[int], is_prompted: bool
    ) -> dict[Variant, Callable[[], Pass]]:
        beam_size, terms = self._model.beam_size, self._searched_terms

        def variant(hints: list[int], **fields: Any) -> Callable[[], Pass]:
            return lambda: self._pass(self._options(hints, **fields))

        offered: dict[Variant, Callable[[], Pass]] = {"digits": self._digits}
        if is_prompted or options.hot_words or options.fusion:
            offered["without_hints"] = lambda: self._plain(1)
        if is_prompted and self._model.network.is_steerable:
            offered["without_prompt"] = variant([], beam_size=options.beam_size, **self._lists)
        if self._encode_options.lead:  # The lead makes any sound seem more like silence.
            offered["second_chance"] = lambda: self._encoded_again(lead=0)._plain(beam_size)
        elif options.beam_size < beam_size:
            offered["second_chance"] = lambda: self._plain(beam_size)
        if self._encoding.is_cut_short:
            offered["full_window"] = lambda: self._encoded_again(full_window=True).first_pass()
        if self._earlier:
            fields = {"beam_size": beam_size, "earlier": self._earlier, **self._lists}
            offered["after_earlier_turns"] = variant(self._hints.given, **fields)
        if shortlist := terms and terms.shortlist(ids):
            offered["hot_word_search"] = lambda: self._pass(replace(options, hot_words=shortlist))
        return offered

    def _plain(self, beam_size: int) -> Pass:
        return self._pass(self._options([], beam_size=beam_size), judges_speech=True)

    def _digits(self, judges_speech: bool = False) -> Pass:
        beam_size = max(self._model.beam_size, _DIGIT_BEAMS)
        return self._pass(self._options([], beam_size=beam_size, single_digits=True), judges_speech)

    def _encoded_again(self, **changes: Any) -> "EncodedClip":
        return EncodedClip(self._model, self._request, replace(self._encode_options, **changes))

    def _with_work(self, done: Pass) -> Pass:
        """Gives the pass all the work that was done since the one before it."""
        before, self._reported_work = self._reported_work, self._encoding.work()
        positions, steps = (
            now - then for now, then in zip(self._reported_work, before, strict=True)
        )
        return replace(done, encoder_positions=positions, decoder_steps=steps)

    def _result(
        self, ids: list[int], decoded: Decoded, times_s: list[float], options: DecodeOptions
    ) -> Result:
        vocabulary = self._vocabulary
        timed = [
            TimedToken(
                Token(id_, vocabulary.utf8(id_), logprob),
                self._loudness.after_pause_s(start_s, end_s),
                end_s,
            )
            for id_, logprob, (start_s, end_s) in zip(
                ids, decoded.logprobs, pairwise(times_s), strict=False
            )
        ]
        timed = respelled(timed, self._terms) if self._terms else timed
        return Result(
            vocabulary.decode(each.token.id for each in timed).strip(),
            self._language,
            self._language_probability,
            confidence=math.exp(fmean(decoded.logprobs or [-math.inf])),
            no_speech_probability=self._encoding.detection.no_speech_probability,
            temperature=options.temperature,
            tokens=tuple(each.token for each in timed),
            words=group_words(timed) if self._request.word_timestamps else (),
            warnings=tuple(self._warnings),
        )

    def _verdict(self, ids: list[int], decoded: Decoded) -> Verdict | None:
        request, detection = self._request, self._encoding.detection
        is_second_chance = self._is_brief and not (self._encode_options.lead or request.partial)
        if is_second_chance and decoded.annotation_probability >= VOICE:
            return "noise"
        is_runaway = not decoded.finished and (self._is_brief or request.doubtful)
        scored = zip(ids, decoded.logprobs, strict=False)
        word_logprobs = [logprob for id_, logprob in scored if self._vocabulary.is_word(id_)]
        may_be_norwegian = {"no", "nn"} & {request.language, *request.languages}
        heard = detection.languages
        evidence = Evidence(
            self._vocabulary.decode(ids),
            -math.inf if is_runaway else fmean(decoded.logprobs or [-math.inf]),
            fmean(word_logprobs or [-math.inf]),
            detection.no_speech_probability,
            decoded.annotation_probability,
            0 if may_be_norwegian else heard.get("nn", 0) / (sum(heard.values()) + 1e-9),
            self._is_brief,
            request.doubtful,
        )
        verdict = judge(evidence)
        # CTranslate2's search writes more words for short noises, so Macaw listens to them too.
        is_doubted = self._is_brief and not self._model.network.is_steerable
        return None if verdict == "speech" and is_doubted else verdict
