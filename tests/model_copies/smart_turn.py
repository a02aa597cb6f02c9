"""smart-turn v3.2 (Pipecat, BSD-2), from the wheel of its authors."""

import shutil

from tests.model_copies import MODELS
from tests.model_copies.sources import hub_file, unpacked_wheel

FILE = "smart-turn-v3.2-cpu.onnx"
TARGET = MODELS / FILE


def write(path):
    if from_hub := hub_file("pipecat-ai/smart-turn-v3", FILE):
        shutil.copyfile(from_hub, path)
        return
    with unpacked_wheel("pipecat-ai==1.15.0") as files:
        shutil.copyfile(files / "pipecat/audio/turn/smart_turn/data" / FILE, path)
