"""Parakeet, Moonshine and SenseVoice as a Macaw engine, through sherpa-onnx.

Start at `engine.py`. `layouts.py` tells the kind of model from its files, and each kind has a
module: `transducer.py`, `moonshine.py` and `sense_voice.py`.
"""

from macaw_sherpa.engine import SherpaEngine

__all__ = ["SherpaEngine"]
