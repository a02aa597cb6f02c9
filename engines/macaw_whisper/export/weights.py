"""Reads back the float weights of a model that `ct2` wrote."""

import math
import struct
from pathlib import Path
from typing import BinaryIO

import numpy as np

from macaw_whisper.dimensions import Floats

Linear = tuple[Floats, Floats]
"""A weight [out, in] and its bias."""

_TYPES = ("<f4", "i1", "<i2", "<i4", "<f2", "bfloat16")


class Weights:
    """By CTranslate2's names, such as `encoder/layer_0/ffn/linear_0`."""

    def __init__(self, folder: Path) -> None:
        self._path = folder / "model.bin"
        self._places: dict[str, tuple[int, str, list[int]]] = {}
        with self._path.open("rb") as file:
            _number(file, "I"), _text(file), _number(file, "I")  # Versions and the model's kind.
            for _ in range(_number(file, "I")):
                name = _text(file)
                shape = [_number(file, "I") for _ in range(_number(file, "B"))]
                kind, size = _TYPES[_number(file, "B")], _number(file, "I")
                self._places[name] = (file.tell(), kind, shape)
                file.seek(size, 1)
            for _ in range(_number(file, "I")):
                alias = _text(file)
                self._places[alias] = self._places[_text(file)]

    def tensor(self, name: str) -> Floats:
        offset, kind, shape = self._places[name]
        stored = np.fromfile(self._path, kind, math.prod(shape), offset=offset)
        return stored.astype(np.float32).reshape(shape)

    def linear(self, name: str) -> Linear:
        return self.tensor(f"{name}/weight"), self.tensor(f"{name}/bias")

    def norm(self, name: str) -> tuple[Floats, Floats]:
        return self.tensor(f"{name}/layer_norm/gamma"), self.tensor(f"{name}/layer_norm/beta")

    def layers(self, side: str) -> list[str]:
        count = sum(name.startswith(side) and "ffn/linear_0/bias" in name for name in self._places)
        return [f"{side}/layer_{index}" for index in range(count)]


def _number(file: BinaryIO, code: str) -> int:
    return int(struct.unpack(f"<{code}", file.read(struct.calcsize(code)))[0])


def _text(file: BinaryIO) -> str:
    return file.read(_number(file, "H")).rstrip(b"\0").decode()
