"""Whisper on CTranslate2: GPUs, and models that come ready converted."""

import math
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import ctranslate2
import numpy as np

from macaw.engine import SAMPLE_RATE, in_batch
from macaw_whisper.config import Config
from macaw_whisper.dimensions import MAX_TOKENS, POSITION_S, WINDOW_POSITIONS, Floats
from macaw_whisper.features import HOP_SAMPLES, log_mel
from macaw_whisper.network import Decoded, DecodeOptions, Detection, EncodeOptions, with_lead
from macaw_whisper.vocabulary import Vocabulary

# With less silence after the speech than this, Whisper misses the end and loops.
_SHORT_PADDING_S = 5
_MIN_WINDOW_S = 10
# In a shorter window, a word that follows a lead of silence is often written twice.
_MIN_LED_WINDOW_S = 20
_MIN_ALIGNED_FRAMES = 16
# On a CPU a batch gains little, and a final would wait for all of it: it cannot be interrupted.
_GPU_BATCH_SIZE = 8
# A batch has one limit of tokens, which must not depend on who is in it.
_TOKEN_LIMIT_STEP = 32


class _Generation(NamedTuple):
    states: Floats
    prompt: list[int]
    settings: dict[str, Any]


class CTranslate2Network:
    is_steerable = False

    def __init__(self, folder: Path, config: Config, threads: int, vocabulary: Vocabulary) -> None:
        try:
            self.model = ctranslate2.models.Whisper(
                str(folder), config.device, compute_type=config.compute_type, intra_threads=threads
            )
        except (RuntimeError, ValueError) as error:
            raise ValueError(
                f"cannot load the model with device {config.device} "
                f"and compute_type {config.compute_type}: {error}"
            ) from error
        self._short_window = config.short_window
        self.vocabulary = vocabulary
        usual_size = _GPU_BATCH_SIZE if config.device == "cuda" else 1
        self.batch_size = usual_size if config.batch_size == "auto" else config.batch_size

    def encode(self, audio: Floats, options: EncodeOptions) -> "_Encoding":
        audio, positions = with_lead(audio, options.lead), WINDOW_POSITIONS
        if self._short_window and not options.full_window:
            least_s = _MIN_LED_WINDOW_S if options.lead else _MIN_WINDOW_S
            window_s = max(len(audio) / SAMPLE_RATE + _SHORT_PADDING_S, least_s)
            positions = min(round(window_s / POSITION_S), positions)
        return _Encoding(self, audio, positions, options)

    def encode_all(self, mels: Sequence[Floats]) -> list[Floats]:
        """The states leave the GPU, since each later call may have them in other company."""
        return list(_on_host(self.model.encode(_stacked(mels), to_cpu=True)))

    def generate_all(self, batch: Sequence[_Generation]) -> list[Any]:
        states, prompts, settings = zip(*batch, strict=True)
        return list(self.model.generate(_stacked(states), list(prompts), **settings[0]))

    def detect_all(self, states: Sequence[Floats]) -> list[list[tuple[str, float]]]:
        return list(self.model.detect_language(_stacked(states)))


class _Encoding:
    def __init__(
        self, network: CTranslate2Network, audio: Floats, positions: int, options: EncodeOptions
    ) -> None:
        self.speech_start, self.is_cut_short = options.lead, positions < WINDOW_POSITIONS
        self.network, self.check_cancelled = network, options.check_cancelled
        self.frames = max(len(audio) // HOP_SAMPLES, _MIN_ALIGNED_FRAMES)
        self._positions, self._steps = positions, 0
        mel = log_mel(audio, network.model.n_mels, 2 * positions).T
        self.states = in_batch(network.encode_all, mel, positions)
        self.detection = self._detect()

    def work(self) -> tuple[int, int]:
        return self._positions, self._steps

    def _generate(self, prompt: Sequence[int], **settings: Any) -> Any:
        """CTranslate2 takes together only windows of one length, with prompts of one shape."""
        self.check_cancelled()
        start = prompt.index(self.network.vocabulary.start)
        kind = (self._positions, start, len(prompt), *settings.items())
        generation = _Generation(self.states, list(prompt), settings)
        return in_batch(self.network.generate_all, generation, kind)

    def _detect(self) -> Detection:
        network, vocabulary = self.network, self.network.vocabulary
        prompt = vocabulary.instruction("en", "transcribe")
        first = self._generate(
            prompt, beam_size=1, max_length=len(prompt), return_no_speech_prob=True
        )
        ranked = []
        if vocabulary.multilingual:
            ranked = in_batch(network.detect_all, self.states, self._positions)
        return Detection(first.no_speech_prob, {name[2:-2]: share for name, share in ranked})

    def decode(self, options: DecodeOptions) -> Decoded:
        prompt, prefix, temperature = options.prompt, options.prefix, options.temperature
        vocabulary = self.network.vocabulary
        # CTranslate2 generates at most half of max_length.
        max_tokens = min(options.max_tokens, MAX_TOKENS // 2)
        limit = math.ceil(max_tokens / _TOKEN_LIMIT_STEP) * _TOKEN_LIMIT_STEP
        generated = self._generate(
            [*prompt, *prefix],
            beam_size=1 if temperature else options.beam_size,
            max_length=min(max(2 * limit, len(prompt) + limit), MAX_TOKENS),
            suppress_blank=False,
            suppress_tokens=(
                *vocabulary.suppressed,
                *range(vocabulary.end + 1, vocabulary.no_timestamps + 1),
            ),
            sampling_topk=0 if temperature else 1,
            sampling_temperature=temperature or 1,
        )
        ids = [*generated.sequences_ids[0]]
        self._steps += len(ids) + 1
        finished = len(ids) < max_tokens
        ids = [token for token in ids if token < vocabulary.end][:max_tokens]
        if not ids:
            return Decoded([], [], True, lambda: [0.0])
        is_hinted = prompt[0] != vocabulary.start or prefix
        annotation = 0.0 if is_hinted else self._annotation_probability(prompt)
        return replace(
            self.force(prompt, ids), finished=finished, annotation_probability=annotation
        )

    def force(self, prompt: Sequence[int], ids: list[int]) -> Decoded:
        model, vocabulary = self.network.model, self.network.vocabulary
        self.check_cancelled()
        instruction = list(prompt[prompt.index(vocabulary.start) : -1])
        # Alone: in a batch, the padding of the shorter texts would move their times.
        [aligned] = model.align(_stacked([self.states]), instruction, [ids], self.frames)
        rows, positions = np.array(aligned.alignments).T
        starts = positions[np.searchsorted(rows, range(len(ids) + 1)).clip(max=len(rows) - 1)]
        logprobs = [math.log(max(share, 1e-9)) for share in aligned.text_token_probs]
        return Decoded(ids, logprobs, True, (starts * POSITION_S).tolist)

    def _annotation_probability(self, prompt: Sequence[int]) -> float:
        vocabulary = self.network.vocabulary
        first = self._generate(
            prompt,
            beam_size=1,
            max_length=len(prompt) + 1,
            suppress_blank=False,
            suppress_tokens=(),
            return_logits_vocab=True,
        )
        text_logits = _on_host(first.logits[0][0]).ravel()[: vocabulary.end + 1]
        shares = np.exp(text_logits - text_logits.max())
        return float(shares[list(vocabulary.suppressed)].sum() / shares.sum())


def _stacked(arrays: Sequence[Floats]) -> Any:
    return ctranslate2.StorageView.from_array(np.ascontiguousarray(np.stack(arrays)))


def _on_host(view: Any) -> Floats:
    return np.array(view.to_device(ctranslate2.Device.cpu).to(ctranslate2.DataType.float32))
