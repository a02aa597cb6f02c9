"""Silero VAD's own ONNX file (MIT), from the wheel of its authors."""

import shutil

from tests.model_copies import MODELS
from tests.model_copies.sources import unpacked_wheel

TARGET = MODELS / "silero"


def write(path):
    path.mkdir(exist_ok=True)
    with unpacked_wheel("silero-vad==6.3") as files:
        shutil.copy(files / "silero_vad/data/silero_vad.onnx", path)
