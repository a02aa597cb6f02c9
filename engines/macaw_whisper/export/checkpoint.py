"""A Whisper checkpoint in the layout of Hugging Face's transformers."""

import json
from pathlib import Path
from typing import Any

import ml_dtypes  # noqa: F401 (teaches NumPy bfloat16)
import numpy as np
from safetensors import SafetensorError, safe_open

from macaw_whisper.network import Floats


def read_json(path: Path) -> dict[str, Any]:
    try:
        content = json.loads(path.read_bytes())
    except FileNotFoundError:
        raise ValueError(f"{path} is missing") from None
    except ValueError as error:
        raise ValueError(f"{path} is not valid JSON: {error}") from None
    if not isinstance(content, dict):
        raise ValueError(f"{path} must hold a JSON object")
    return content


class Checkpoint:
    def __init__(self, folder: Path) -> None:
        self._folder = folder
        self._settings = read_json(folder / "config.json")
        if self._settings.get("model_type") != "whisper":
            raise ValueError(f"{folder} holds no Whisper model: see model_type in its config.json")
        if (generation := folder / "generation_config.json").exists():
            self._settings |= {key: value for key, value in read_json(generation).items() if value}
        names = {"model.safetensors"}
        if (index := folder / "model.safetensors.index.json").exists():
            names = set(read_json(index).get("weight_map", {}).values())
        try:
            shards: list[Any] = [safe_open(folder / name, "numpy") for name in sorted(names)]
        except (SafetensorError, OSError) as error:
            raise ValueError(f"cannot read the weights in {folder}: {error}") from None
        self._shard_of = {name: shard for shard in shards for name in shard.keys()}  # noqa: SIM118

    def size(self, key: str) -> int:
        if not isinstance(value := self._settings.get(key), int):
            raise ValueError(f"{self._folder / 'config.json'} has no {key}")
        return value

    def token_list(self, key: str) -> list[int]:
        return list(self._settings.get(key) or ())

    @property
    def alignment_heads(self) -> list[tuple[int, int]]:
        """The (layer, head) pairs that follow the audio; the upper layers' if none are named."""
        layers, heads = self.size("decoder_layers"), self.size("decoder_attention_heads")
        named = [
            (layer, head)
            for layer, head in self._settings.get("alignment_heads") or ()
            if layer < layers  # distilled models inherit the list of a deeper one
        ]
        return named or [(n, head) for n in range(layers // 2, layers) for head in range(heads)]

    def tensor(self, name: str) -> Floats:
        name = f"model.{name}"
        if name not in self._shard_of:
            raise ValueError(f"the weights in {self._folder} lack {name}")
        return np.asarray(self._shard_of[name].get_tensor(name), np.float32)

    def linear(self, *names: str) -> tuple[Floats, Floats]:
        """The weight [out, in] and bias of these layers side by side."""
        weights = [self.tensor(f"{name}.weight") for name in names]
        biases = [
            np.zeros(len(weight), np.float32) if "k_proj" in name else self.tensor(f"{name}.bias")
            for name, weight in zip(names, weights, strict=True)
        ]
        return np.concatenate(weights), np.concatenate(biases)
