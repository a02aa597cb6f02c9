"""A Whisper checkpoint in the layout of Hugging Face's transformers."""

import json
from pathlib import Path
from typing import Any

import ml_dtypes  # noqa: F401 (teaches NumPy bfloat16)
import numpy as np
from safetensors import SafetensorError, safe_open

from macaw_whisper.dimensions import Floats

WEIGHTS_FILE, INDEX_FILE = "model.safetensors", "model.safetensors.index.json"
LORA_REMEDY = (
    "it holds a LoRA adapter that is not merged; merge it with peft's merge_and_unload(), save"
    " the model and its processor with save_pretrained(FOLDER), and give that folder as the source"
)
_EMBEDDINGS, _PROJECTION = "decoder.embed_tokens.weight", "proj_out.weight"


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


def usable_heads(named: Any, layers: int, heads: int) -> list[tuple[int, int]]:
    """Of the named (layer, head) pairs those that exist, or else all heads of the upper layers.

    A distilled model inherits the list of a deeper one.
    """
    every = [(layer, head) for layer in range(layers) for head in range(heads)]
    pairs = [pair for pair in named if isinstance(pair, list)] if isinstance(named, list) else []
    existing = [every[every.index(tuple(pair))] for pair in pairs if tuple(pair) in every]
    return existing or every[layers // 2 * heads :]


class Checkpoint:
    def __init__(self, folder: Path) -> None:
        self._folder = folder
        self._settings = read_json(folder / "config.json")
        if self._settings.get("model_type") != "whisper":
            raise ValueError(f"{folder} holds no Whisper model: see model_type in its config.json")
        if (generation := folder / "generation_config.json").exists():
            self._settings |= {key: value for key, value in read_json(generation).items() if value}
        names = {WEIGHTS_FILE}
        if not (folder / WEIGHTS_FILE).exists():  # Beside it, an index is left from an older save.
            names = set(read_json(folder / INDEX_FILE).get("weight_map", {}).values())
        try:
            shards: list[Any] = [safe_open(folder / name, "numpy") for name in sorted(names)]
        except (SafetensorError, OSError) as error:
            raise ValueError(f"cannot read the weights in {folder}: {error}") from None
        self._places = {
            key.removeprefix("model."): (shard, key)
            for shard in shards
            for key in shard.keys()  # noqa: SIM118
        }
        if any(".lora_" in name for name in self._places):
            raise ValueError(LORA_REMEDY)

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
        return usable_heads(self._settings.get("alignment_heads"), layers, heads)

    def embeddings_and_projection(self) -> tuple[Floats, Floats]:
        """As in transformers: two that were saved both count, whatever the config says of tying."""
        saved = [name for name in (_EMBEDDINGS, _PROJECTION) if name in self._places]
        if len(saved) == 1 and self._settings.get("tie_word_embeddings", True):
            return (tied := self.tensor(saved[0])), tied
        return self.tensor(_EMBEDDINGS), self.tensor(_PROJECTION)

    def tensor(self, name: str) -> Floats:
        if name not in self._places:
            raise ValueError(f"the weights in {self._folder} lack {name}")
        shard, key = self._places[name]
        return np.asarray(shard.get_tensor(key), np.float32)

    def linear(self, *names: str) -> tuple[Floats, Floats]:
        """The weight [out, in] and bias of these layers side by side."""
        weights = [self.tensor(f"{name}.weight") for name in names]
        biases = [
            np.zeros(len(weight), np.float32) if "k_proj" in name else self.tensor(f"{name}.bias")
            for name, weight in zip(names, weights, strict=True)
        ]
        return np.concatenate(weights), np.concatenate(biases)
