"""Whisper on ONNX Runtime: the fast path for CPUs, whose cost follows the clip's length."""

import math
import os
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
import onnxruntime

from macaw.workers.contract import SAMPLE_RATE
from macaw_whisper.alignment import token_starts_s
from macaw_whisper.features import MEL_RANGE, log_mel
from macaw_whisper.loops import loop_start
from macaw_whisper.network import POSITION_S, WINDOW_POSITIONS, Draft, Floats, Opening
from macaw_whisper.silence import Silence
from macaw_whisper.spellings import likeliest_word
from macaw_whisper.vocabulary import Vocabulary

GRAPHS_FOLDER = "onnx-1"
_PADDING_S = 0.5
# What digital silence becomes in the spectrogram of speech at a normal level. Every clip is
# brought to that level, so that its padding is the very silence that was cached.
_SILENT_MEL = -1.1
_RESCORED_TOKENS = 24


@cache
def _share_one_arena() -> None:
    """Otherwise each graph keeps the scratch memory of its largest run."""
    kind = onnxruntime.OrtAllocatorType.ORT_ARENA_ALLOCATOR
    memory = onnxruntime.OrtMemoryInfo("Cpu", kind, 0, onnxruntime.OrtMemType.DEFAULT)
    onnxruntime.create_and_register_allocator(memory, onnxruntime.OrtArenaCfg({}))


class _Graph:
    def __init__(self, path: Path, threads: int) -> None:
        _share_one_arena()
        options = onnxruntime.SessionOptions()
        options.intra_op_num_threads = threads
        options.enable_mem_pattern = False
        options.add_session_config_entry("session.use_env_allocators", "1")
        options.add_session_config_entry("session.use_device_allocator_for_initializers", "1")
        # Each graph has its own threads, which must not spin while the next graph runs.
        options.add_session_config_entry("session.force_spinning_stop", "1")
        self._session = onnxruntime.InferenceSession(path, options, ["CPUExecutionProvider"])
        self.shapes: dict[str, Any] = {each.name: each.shape for each in self._session.get_inputs()}

    def __call__(self, *inputs: Floats) -> list[Floats]:
        outputs: list[Floats] = self._session.run(None, dict(zip(self.shapes, inputs, strict=True)))
        return outputs


class Encoder:
    """One graph a layer, so that a cancelled request stops within a layer's time."""

    def __init__(self, folder: Path, threads: int) -> None:
        self._stem = _Graph(folder / "stem.onnx", threads)
        self._layers = [_Graph(path, threads) for path in sorted(folder.glob("encoder-*.onnx"))]
        self._memories = [_Graph(path, threads) for path in sorted(folder.glob("memory-*.onnx"))]
        self.bands: int = self._stem.shapes["mel"][1]
        self.depth = len(self._layers)

    def keys_and_values(
        self, mel: Floats, silence_for: Callable[[int], Sequence[Floats]]
    ) -> Iterator[tuple[Floats, Floats]]:
        """Those of each encoder layer in turn, then those for each decoder layer."""
        [states] = self._stem(np.ascontiguousarray(mel.T[None]))
        for index, layer in enumerate(self._layers):
            states, keys, values = layer(states, *silence_for(index))
            yield keys, values
        for index, memory in enumerate(self._memories, self.depth):
            keys, values = memory(states, *silence_for(index))
            yield keys, values

    def silent_keys_and_values(self) -> Iterator[tuple[Floats, Floats]]:
        _, heads, _, depth = self._layers[0].shapes["silence_keys"]
        nothing = np.zeros((1, heads, 0, depth), np.float32)
        mel = np.full((2 * WINDOW_POSITIONS, self.bands), _SILENT_MEL, np.float32)
        return self.keys_and_values(mel, lambda _: (nothing, nothing))


class _Decoder:
    def __init__(self, folder: Path, threads: int) -> None:
        self._layers = _Graph(folder / "decoder.onnx", threads)
        self._rough_logits = _Graph(folder / "logits.onnx", threads)
        self._positions = np.load(folder / "positions.npy")
        self._embeddings = (folder / "embeddings.f16").open("rb", buffering=0)

    def __del__(self) -> None:
        self._embeddings.close()

    def step(
        self, ids: Sequence[int], past: list[Floats], memory: list[tuple[Floats, Floats]]
    ) -> tuple[Floats, Floats, list[Floats]]:
        """The tokens' states, their alignment heads' attention, and the next step's `past`."""
        if not past:
            _, heads, _, depth = self._layers.shapes["past_keys_0"]
            past = [np.zeros((1, heads, 0, depth), np.float32)] * (2 * len(memory))
        x = self._embed(ids) + self._positions[past[0].shape[2] :][: len(ids)]
        caches = [
            part for n, audio in enumerate(memory) for part in (*past[2 * n : 2 * n + 2], *audio)
        ]
        states, attention, *present = self._layers(x[None], *caches)
        return states[0], attention[0], present

    def logits(
        self, state: Floats, size: int, banned: Sequence[int] = (), exact: Sequence[int] = ()
    ) -> Floats:
        """Of the first `size` tokens: rough for all, exact for the likeliest and for `exact`."""
        logits: Floats = self._rough_logits(state[None])[0][0, :size]
        logits[list(banned)] = -np.inf
        chosen = [*np.argpartition(logits, -_RESCORED_TOKENS)[-_RESCORED_TOKENS:].tolist(), *exact]
        rescored = self._embed(chosen) @ state
        logits[chosen] = rescored + (logits[chosen] - rescored).mean()
        return logits

    def _embed(self, ids: Sequence[int]) -> Floats:
        """Read from disk as needed: the table would be a quarter of a worker's memory."""
        row_bytes = 2 * self._positions.shape[1]
        rows = [os.pread(self._embeddings.fileno(), row_bytes, token * row_bytes) for token in ids]
        return np.frombuffer(b"".join(rows), "<f2").reshape(len(ids), -1).astype(np.float32)


class OnnxNetwork:
    def __init__(self, folder: Path, threads: int, vocabulary: Vocabulary) -> None:
        folder /= GRAPHS_FOLDER
        self.decoder = _Decoder(folder, threads)
        self._encoder = Encoder(folder, threads)
        self._silence = Silence(folder)
        self.vocabulary = vocabulary

    def encode(
        self, audio: Floats, short: bool, check_cancelled: Callable[[], None]
    ) -> "_Encoding":
        heard = math.ceil(len(audio) / SAMPLE_RATE / POSITION_S)
        padding = round(_PADDING_S / POSITION_S) if short else WINDOW_POSITIONS
        positions = min(heard + padding, WINDOW_POSITIONS)
        mel = log_mel(audio, self._encoder.bands, 2 * positions)
        mel += _SILENT_MEL - (mel.max() - MEL_RANGE)
        layers = self._encoder.keys_and_values(mel, lambda n: self._silence.after(positions, n))
        memory = []
        for index, pair in enumerate(layers):
            check_cancelled()
            if index >= self._encoder.depth:
                memory.append(pair)
        return _Encoding(self.decoder, self.vocabulary, memory, heard, check_cancelled)


@dataclass(frozen=True)
class _Encoding:
    decoder: _Decoder
    vocabulary: Vocabulary
    memory: list[tuple[Floats, Floats]]
    heard_positions: int
    check_cancelled: Callable[[], None]

    def opening(self) -> Opening:
        vocabulary = self.vocabulary
        states, _, _ = self.decoder.step([vocabulary.start], [], self.memory)
        exact = [vocabulary.no_speech, *vocabulary.languages.values()]
        shares = np.exp(
            _log_softmax(self.decoder.logits(states[0], vocabulary.no_timestamps, (), exact))[exact]
        ).tolist()
        return Opening(shares[0], dict(zip(vocabulary.languages, shares[1:], strict=True)))

    def decode(
        self, prompt: Sequence[int], prefix: Sequence[int], max_tokens: int, temperature: float
    ) -> Draft:
        end, banned = self.vocabulary.end, self.vocabulary.suppressed
        random = np.random.default_rng(0)
        ids, logprobs = list(prefix), [0.0] * len(prefix)
        states, attention, past = self.decoder.step([*prompt, *prefix], [], self.memory)
        rows = [attention[:, len(prompt) - 1 :, : self.heard_positions].copy()]
        token = None
        while len(ids) < max_tokens and loop_start(ids) is None:
            self.check_cancelled()
            scores = _log_softmax(self.decoder.logits(states[-1], end + 1, banned))
            if temperature:
                token = int((scores + temperature * random.gumbel(size=len(scores))).argmax())
            else:
                token = int(scores.argmax()) if ids else likeliest_word(scores, self.vocabulary)
            if token == end:
                break
            ids.append(token)
            logprobs.append(float(scores[token]))
            states, attention, past = self.decoder.step([token], past, self.memory)
            rows.append(attention[..., : self.heard_positions].copy())
        return Draft(ids, logprobs, token == end, lambda: token_starts_s(np.hstack(rows)))


def _log_softmax(logits: Floats) -> Floats:
    shifted = logits - logits.max()
    result: Floats = shifted - np.log(np.exp(shifted).sum())
    return result
