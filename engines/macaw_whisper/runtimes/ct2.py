"""Whisper on CTranslate2: GPUs, and models that come ready converted."""

import math
from collections.abc import Sequence
from pathlib import Path

import ctranslate2
import numpy as np

from macaw.engine import SAMPLE_RATE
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

    def encode(self, audio: Floats, options: EncodeOptions) -> "_Encoding":
        audio, positions = with_lead(audio, options.lead), WINDOW_POSITIONS
        if self._short_window and not options.full_window:
            least_s = _MIN_LED_WINDOW_S if options.lead else _MIN_WINDOW_S
            window_s = max(len(audio) / SAMPLE_RATE + _SHORT_PADDING_S, least_s)
            positions = min(round(window_s / POSITION_S), positions)
        return _Encoding(self, audio, positions, options)


class _Encoding:
    def __init__(
        self, network: CTranslate2Network, audio: Floats, positions: int, options: EncodeOptions
    ) -> None:
        self.speech_start, self.is_cut_short = options.lead, positions < WINDOW_POSITIONS
        self.network, self.check_cancelled = network, options.check_cancelled
        self.frames = max(len(audio) // HOP_SAMPLES, _MIN_ALIGNED_FRAMES)
        self._positions, self._steps = positions, 0
        mel = np.ascontiguousarray(log_mel(audio, network.model.n_mels, 2 * positions).T[None])
        self.states = network.model.encode(ctranslate2.StorageView.from_array(mel))
        self.detection = self._detect()

    def work(self) -> tuple[int, int]:
        return self._positions, self._steps

    def _detect(self) -> Detection:
        self.check_cancelled()
        model, vocabulary = self.network.model, self.network.vocabulary
        prompt = vocabulary.instruction("en", "transcribe")
        [first] = model.generate(
            self.states, [prompt], beam_size=1, max_length=len(prompt), return_no_speech_prob=True
        )
        ranked = model.detect_language(self.states)[0] if vocabulary.multilingual else []
        return Detection(first.no_speech_prob, {name[2:-2]: share for name, share in ranked})

    def decode(self, options: DecodeOptions) -> Decoded:
        prompt, prefix, temperature = options.prompt, options.prefix, options.temperature
        self.check_cancelled()
        model, vocabulary = self.network.model, self.network.vocabulary
        # CTranslate2 generates at most half of max_length.
        max_tokens = min(options.max_tokens, MAX_TOKENS // 2)
        [generated] = model.generate(
            self.states,
            [[*prompt, *prefix]],
            beam_size=1 if temperature else options.beam_size,
            max_length=max(2 * max_tokens, len(prompt) + max_tokens),
            suppress_blank=False,
            suppress_tokens=[
                *vocabulary.suppressed,
                *range(vocabulary.end + 1, vocabulary.no_timestamps + 1),
            ],
            sampling_topk=0 if temperature else 1,
            sampling_temperature=temperature or 1,
        )
        ids = [*generated.sequences_ids[0]]
        self._steps += len(ids) + 1
        finished = len(ids) < max_tokens
        ids = [token for token in ids if token < vocabulary.end][:max_tokens]
        if not ids:
            return Decoded([], [], True, lambda: [0.0])
        self.check_cancelled()
        instruction = list(prompt[prompt.index(vocabulary.start) : -1])
        [aligned] = model.align(self.states, instruction, [ids], self.frames)
        rows, positions = np.array(aligned.alignments).T
        starts = positions[np.searchsorted(rows, range(len(ids) + 1)).clip(max=len(rows) - 1)]
        logprobs = [math.log(max(share, 1e-9)) for share in aligned.text_token_probs]
        is_hinted = prompt[0] != vocabulary.start or prefix
        annotation = 0.0 if is_hinted else self._annotation_probability(prompt)
        return Decoded(ids, logprobs, finished, (starts * POSITION_S).tolist, annotation)

    def _annotation_probability(self, prompt: Sequence[int]) -> float:
        vocabulary = self.network.vocabulary
        [first] = self.network.model.generate(
            self.states,
            [list(prompt)],
            beam_size=1,
            max_length=len(prompt) + 1,
            suppress_blank=False,
            suppress_tokens=[],
            return_logits_vocab=True,
        )
        logits = (
            first.logits[0][0].to_device(ctranslate2.Device.cpu).to(ctranslate2.DataType.float32)
        )
        text_logits = np.array(logits).ravel()[: vocabulary.end + 1]
        shares = np.exp(text_logits - text_logits.max())
        return float(shares[list(vocabulary.suppressed)].sum() / shares.sum())
