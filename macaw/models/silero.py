"""Silero under ONNX Runtime: one model for the process, one recurrent state for each stream."""

import importlib.util
import threading
from functools import cache
from pathlib import Path

import numpy as np
import onnxruntime
from numpy.typing import NDArray

from macaw.errors import ConfigurationError

_CONTEXT_SAMPLES = 64
# faster-whisper's export scores many frames in one call. Silero's own scores one.
_SEQUENCE_INPUTS = {"input", "h", "c"}
_SINGLE_FRAME_INPUTS = {"input", "state", "sr"}
_SAMPLE_RATE = np.array(16_000, np.int64)
_models: dict[Path | None, onnxruntime.InferenceSession] = {}
_models_lock = threading.Lock()


def load_silero(model_dir: Path | None = None) -> onnxruntime.InferenceSession:
    with _models_lock:
        if model_dir not in _models:
            _models[model_dir] = _open_model(Path(model_dir or _bundled_folder()))
        return _models[model_dir]


def _bundled_folder() -> Path:
    # Importing faster-whisper would load its whole runtime into the gateway.
    package = importlib.util.find_spec("faster_whisper")
    if package is None or package.origin is None:
        raise ConfigurationError("faster-whisper, which ships the Silero model, is not installed")
    return Path(package.origin).parent / "assets"


def _open_model(folder: Path) -> onnxruntime.InferenceSession:
    path = max(folder.glob("silero*.onnx"), default=None)
    if path is None:
        raise ConfigurationError(f"the VAD model folder {folder} holds no silero*.onnx file")
    options = onnxruntime.SessionOptions()
    options.intra_op_num_threads = options.inter_op_num_threads = 1
    options.enable_cpu_mem_arena = False
    try:
        model = onnxruntime.InferenceSession(path, options, providers=["CPUExecutionProvider"])
    except Exception as error:  # ONNX Runtime's errors share no narrower base class.
        raise ConfigurationError(f"{path} is not an ONNX model") from error
    if _input_names(model) not in (_SEQUENCE_INPUTS, _SINGLE_FRAME_INPUTS):
        raise ConfigurationError(
            f"{path} must take the inputs input, state and sr, like Silero's own file since "
            "version 5, or input, h and c, like the export in faster-whisper"
        )
    return model


@cache
def _input_names(model: onnxruntime.InferenceSession) -> set[str]:
    return {entry.name for entry in model.get_inputs()}


class SileroStream:
    def __init__(self, model_dir: Path | None = None) -> None:
        self._model_dir = model_dir
        self.reset()

    def reset(self) -> None:
        self._state = np.zeros((2, 1, 128), np.float32)
        self._context = np.zeros(_CONTEXT_SAMPLES, np.float32)

    def score(self, frames: list[NDArray[np.float32]]) -> list[float]:
        """The probability of speech in each of the stream's next frames."""
        windows = np.empty((len(frames), _CONTEXT_SAMPLES + len(frames[0])), np.float32)
        for window, frame in zip(windows, frames, strict=True):
            window[:_CONTEXT_SAMPLES] = self._context
            window[_CONTEXT_SAMPLES:] = frame
            self._context = frame[-_CONTEXT_SAMPLES:]
        self._context = self._context.copy()
        model = load_silero(self._model_dir)
        if _input_names(model) == _SINGLE_FRAME_INPUTS:
            return [self._score_one(model, window) for window in windows]
        hidden, cell = self._state[:1], self._state[1:]
        scores, hidden, cell = model.run(None, {"input": windows, "h": hidden, "c": cell})
        self._state = np.concatenate([hidden, cell])
        return [float(score) for score in scores.ravel()]

    def _score_one(self, model: onnxruntime.InferenceSession, window: NDArray[np.float32]) -> float:
        inputs = {"input": window[None], "state": self._state, "sr": _SAMPLE_RATE}
        score, self._state = model.run(None, inputs)
        return float(score.item())
