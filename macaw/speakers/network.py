"""Inside a worker: from pieces of audio to one embedding of unit length for each."""

from collections.abc import Callable

import kaldi_native_fbank
import numpy as np
from onnxruntime import InferenceSession

from macaw.engine import SAMPLE_RATE, RequestCancelledError
from macaw.models.side import Numbers, SideRequest

MEL_BINS = 80


def embed(
    session: InferenceSession, request: SideRequest, cancelled: Callable[[], bool]
) -> Numbers:
    """One piece at a time, so that its embedding does not depend on what it was sent with."""
    name, rows = session.get_inputs()[0].name, []
    for start, end in request.spans:
        if cancelled():
            raise RequestCancelledError
        features = _filterbanks(request.audio[start:end])
        row = session.run(None, {name: (features - features.mean(axis=0))[None]})[0].ravel()
        rows.append(row / max(np.linalg.norm(row), 1e-9))
    return np.array(rows, np.float32)


def _filterbanks(audio: Numbers) -> Numbers:
    options = kaldi_native_fbank.FbankOptions()
    options.frame_opts.dither = 0
    options.mel_opts.num_bins = MEL_BINS
    bank = kaldi_native_fbank.OnlineFbank(options)
    bank.accept_waveform(SAMPLE_RATE, audio.tolist())
    return np.array([bank.get_frame(index) for index in range(bank.num_frames_ready)], np.float32)
