"""Inside a worker: from pieces of audio to the rows of numbers that `voice.py` reads."""

from collections.abc import Callable

import kaldi_native_fbank
import numpy as np
from onnxruntime import InferenceSession

from macaw.engine import SAMPLE_RATE, RequestCancelledError
from macaw.models.side import Numbers, SideRequest

MEL_BINS = 80
_FIRST_BIN_ABOVE_TELEPHONE = 66  # About 4.8 kHz, clear of a resampler's slope.
_TELEPHONE_BINS = 60
_MIN_SAMPLES = SAMPLE_RATE // 10
_WIDEBAND_MIN_SHARE = 1e-3


def embed(
    session: InferenceSession, request: SideRequest, cancelled: Callable[[], bool]
) -> Numbers:
    """A row is an embedding of unit length, the contrast, and 1 for wideband sound or else 0."""
    name, rows = _input_name(session), []
    # One piece at a time, so that its embedding does not depend on what it was sent with.
    for start, end in request.spans:
        if cancelled():
            raise RequestCancelledError
        features = _filterbanks(request.audio[start:end])
        embedding = session.run(None, {name: (features - features.mean(axis=0))[None]})[0].ravel()
        if not np.isfinite(embedding).all() or not embedding.any():
            raise ValueError("it gives no embedding")
        embedding /= np.linalg.norm(embedding)
        rows.append([*embedding, _contrast_db(features), _is_wideband(features)])
    return np.array(rows, np.float32)


def _input_name(session: InferenceSession) -> str:
    """Checked even with nothing to embed, so that a wrong file shows before any speech."""
    inputs = session.get_inputs()
    fixed = [[size if isinstance(size, int) else None for size in each.shape] for each in inputs]
    if [shape[1:] for shape in fixed] not in ([[None, MEL_BINS]], [[None, None]]):
        raise ValueError(f"it does not take [batch, frames, {MEL_BINS}] filterbanks")
    return str(inputs[0].name)


def _filterbanks(audio: Numbers) -> Numbers:
    audio = np.resize(audio, max(len(audio), _MIN_SAMPLES))
    options = kaldi_native_fbank.FbankOptions()
    options.frame_opts.dither = 0
    options.mel_opts.num_bins = MEL_BINS
    bank = kaldi_native_fbank.OnlineFbank(options)
    # At full scale, or Kaldi's floor on the energy would cut into quiet speech.
    bank.accept_waveform(SAMPLE_RATE, (audio / max(np.abs(audio).max(), 1e-9)).tolist())
    return np.array([bank.get_frame(index) for index in range(bank.num_frames_ready)], np.float32)


def _contrast_db(features: Numbers) -> float:
    """How far a band's loud moments rise over its quiet ones. A background fills in the quiet."""
    quiet, loud = np.percentile(features[:, :_TELEPHONE_BINS], (10, 90), axis=0)
    return float(10 / np.log(10) * (loud - quiet).mean())


def _is_wideband(features: Numbers) -> bool:
    powers = np.exp(features).sum(axis=0)
    return bool(powers[_FIRST_BIN_ABOVE_TELEPHONE:].sum() > _WIDEBAND_MIN_SHARE * powers.sum())
