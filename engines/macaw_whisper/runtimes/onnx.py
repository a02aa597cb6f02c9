"""Whisper on ONNX Runtime: the fast path for CPUs, whose cost follows the clip's length."""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property, partial
from pathlib import Path

import numpy as np

from macaw.engine import SAMPLE_RATE
from macaw_whisper.config import Config
from macaw_whisper.decoding.alignment import token_starts_s
from macaw_whisper.decoding.blend import BlendedTree
from macaw_whisper.decoding.coverage import Coverage
from macaw_whisper.decoding.drafts import Draft
from macaw_whisper.decoding.examples import FuseExamples, without_gains
from macaw_whisper.decoding.hot_words import HotWordBoost
from macaw_whisper.decoding.logit_filters import (
    LogitFilter,
    PoolSpellings,
    SingleDigits,
    SuppressBlank,
    SuppressTokens,
)
from macaw_whisper.decoding.lookahead import Lookahead
from macaw_whisper.decoding.prompt import with_hints
from macaw_whisper.decoding.readings import find_readings
from macaw_whisper.decoding.search import (
    BeamSearchDecoder,
    GreedyDecoder,
    Hypothesis,
    Scorer,
    complete,
)
from macaw_whisper.decoding.token_tree import Node, TokenTree
from macaw_whisper.dimensions import MAX_WINDOWS, POSITION_S, WINDOW_POSITIONS, Floats
from macaw_whisper.features import MEL_RANGE, log_mel
from macaw_whisper.network import Decoded, DecodeOptions, Detection, EncodeOptions, with_lead
from macaw_whisper.runtimes.decoder import Decoder
from macaw_whisper.runtimes.encoder import Encoder
from macaw_whisper.runtimes.invariance import (
    blocks_change_nothing,
    company_changes_nothing,
    guesses_change_nothing,
    takes_rows_one_by_one,
    trial_memory,
)
from macaw_whisper.runtimes.quantizing import quantized_memory
from macaw_whisper.runtimes.silence import SILENT_MEL, Silence
from macaw_whisper.runtimes.tree import OnnxTokenTree
from macaw_whisper.vocabulary import Vocabulary

_PADDING_S = 0.5
_PARTIAL_PADDING_S = 0.2
_MIN_HOT_WORD_BEAMS = 3


class OnnxNetwork:
    is_steerable = True

    def __init__(
        self,
        graphs: Path,
        threads: int,
        vocabulary: Vocabulary,
        config: Config,
        follows_audio: bool,
    ) -> None:
        """`follows_audio`: the alignment heads are true enough to steer by."""
        self.follows_audio = follows_audio
        self._decoder = Decoder(graphs, threads)
        self._lookahead = Lookahead(vocabulary)
        self._encoder = Encoder(graphs, threads)
        self._silence, self._short_window = Silence(graphs), config.short_window
        self.vocabulary, self.helper = vocabulary, self._encoder.helper
        # All that can follow the start of a transcript, no-speech first.
        openers = [vocabulary.no_speech, *vocabulary.languages.values(), vocabulary.no_timestamps]
        self.openers = self._decoder.projection([*openers, vocabulary.no_timestamps + 1])
        self._shares_cores = threads == 1 and blocks_change_nothing(self._encoder, self._silence)
        memory = trial_memory(self._encoder, self._silence)
        self._decoder.takes_rows_one_by_one = takes_rows_one_by_one(self._decoder, memory)
        self._takes_drafts = guesses_change_nothing(self._decoder, memory)
        batch_size = MAX_WINDOWS if config.batch_size == "auto" else config.batch_size
        is_batched = batch_size > 1 and company_changes_nothing(self._decoder, memory)
        self.batch_size = min(batch_size, MAX_WINDOWS) if is_batched else 1

    def encode(self, audio: Floats, options: EncodeOptions) -> "_Encoding":
        lead = options.lead
        cached = max(0, lead - round(_PADDING_S / POSITION_S)) if self._short_window else 0
        tree = self.token_tree(with_lead(audio, lead), options, cached)
        return _Encoding(self, tree, options, lead - cached)

    def token_tree(self, audio: Floats, options: EncodeOptions, first: int = 0) -> OnnxTokenTree:
        """The audio is silent before the position `first`, so cached silence can stand in there."""
        heard = math.ceil(len(audio) / SAMPLE_RATE / POSITION_S)
        padding_s = _PARTIAL_PADDING_S if options.is_partial else _PADDING_S
        padding = round(padding_s / POSITION_S) if self._short_window else WINDOW_POSITIONS
        positions = min(heard + padding, WINDOW_POSITIONS)
        mel = log_mel(audio, self._encoder.bands, 2 * positions)
        mel += SILENT_MEL - (mel.max() - MEL_RANGE)
        silence_for = partial(self._silence.around, first, positions)
        two_cores = options.two_cores and self._shares_cores
        layers = self._encoder.keys_and_values(mel, silence_for, two_cores, first)
        memory = []
        for index, pair in enumerate(layers):
            options.check_cancelled()
            if index >= self._encoder.layer_count:
                memory.append(quantized_memory(pair))
        # Beside beams or other windows, a guess costs more than it saves.
        lookahead = self._lookahead if options.is_partial else None
        return OnnxTokenTree(
            self._decoder,
            memory,
            heard - first,
            options.check_cancelled,
            self._takes_drafts,
            lookahead,
        )


class _Encoding:
    is_cut_short = False  # Cached silence stands in for the rest of the window.

    def __init__(
        self, network: OnnxNetwork, tree: OnnxTokenTree, options: EncodeOptions, lead: int
    ) -> None:
        self._network, self._tree, self._encode_options = network, tree, options
        self.speech_start = lead
        self._vocabulary = network.vocabulary
        self._with_earlier: OnnxTokenTree | None = None
        self._start = tree.root.child(self._vocabulary.start)
        tree.add_to_next_step(self._start)

    def work(self) -> tuple[int, int]:
        trees = [tree for tree in (self._tree, self._with_earlier) if tree]
        return sum(t.heard_positions for t in trees), sum(t.search_steps for t in trees)

    @cached_property
    def detection(self) -> Detection:
        logits = self._network.openers @ self._tree.state(self._start)
        shares = np.exp(logits - logits.max())
        no_speech, *languages = (shares / shares.sum()).tolist()
        return Detection(no_speech, dict(zip(self._vocabulary.languages, languages, strict=False)))

    def decode(self, options: DecodeOptions) -> Decoded:
        prompt_end = self._tree.root.path(options.prompt)[-1]
        scorer, prefix = self._scorer(options, prompt_end), tuple(options.prefix)
        start = Hypothesis(prompt_end.path(prefix)[-1], prefix, (0.0,) * len(prefix))
        beam_size = max(options.beam_size, _MIN_HOT_WORD_BEAMS if options.hot_words else 1)
        search = (
            GreedyDecoder(scorer, start, options.max_tokens, options.temperature)
            if options.temperature or beam_size == 1
            else BeamSearchDecoder(
                scorer, start, options.max_tokens, beam_size, options.beam_margin
            )
        )
        complete(search)
        best = search.best
        [first] = scorer.tree.predict([start.node])
        annotations = [first[token] for token in first.keys() & self._vocabulary.suppressed]

        def prompted(hints: Sequence[int]) -> tuple[Scorer, Hypothesis]:
            prompt = with_hints(options.prompt, hints, self._vocabulary)
            end = self._tree.root.path(prompt)[-1]
            return self._scorer(replace(options, prompt=prompt), end), Hypothesis(end)

        def boundaries_s() -> list[float]:
            return token_starts_s(self._tree.attention(prompt_end.path(best.ids)))

        return Decoded(
            list(best.ids),
            without_gains(scorer.filters, best.ids, best.logprobs),
            best.finished,
            boundaries_s,
            sum(map(math.exp, sorted(annotations))),
            lambda answers: answers.match(prompted, best, options.max_tokens),
            lambda guide, margins, hints: find_readings(
                *prompted(hints), guide, margins, best, options.max_tokens
            ),
        )

    def force(self, prompt: Sequence[int], ids: list[int]) -> Decoded:
        tree, nodes = self._tree, self._tree.root.path(prompt)[-1].path(ids)
        tree.predict(nodes)
        logprobs = [tree.logprobs(node, [id_])[id_] for node, id_ in zip(nodes, ids, strict=False)]
        return Decoded(ids, logprobs, True, lambda: token_starts_s(tree.attention(nodes)))

    def _scorer(self, options: DecodeOptions, prompt_end: Node) -> Scorer:
        vocabulary, coverage = self._vocabulary, None
        tree: TokenTree = self._tree
        if earlier := options.earlier:
            self._with_earlier = preceded = self._with_earlier or self._network.token_tree(
                earlier.audio, self._encode_options
            )
            twin = preceded.root.path([*options.prompt, *earlier.ids])[-1]
            helper = self._network.helper if self._encode_options.two_cores else None
            tree = BlendedTree(tree, preceded, {prompt_end: twin}, helper)
        if options.loud_before is not None and self._network.follows_audio:
            coverage = Coverage(tree, self.speech_start, options.loud_before)
        filters: list[LogitFilter] = [SuppressTokens(vocabulary.suppressed)]
        if options.single_digits:
            filters.append(SingleDigits(vocabulary))
        filters += [SuppressBlank(vocabulary.end), PoolSpellings(vocabulary)]
        if options.fusion:
            filters.append(FuseExamples(options.fusion, vocabulary))
        boost = (
            HotWordBoost(options.hot_words, options.hot_word_weight) if options.hot_words else None
        )
        return Scorer(tree, vocabulary, filters, coverage, boost, Draft(options.draft))
