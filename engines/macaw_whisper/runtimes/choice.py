"""Chooses the runtime for a model, and imports only that one: each costs tens of megabytes."""

import json
from dataclasses import replace
from pathlib import Path

from macaw.engine import EngineSetup
from macaw_whisper.config import Config
from macaw_whisper.network import Network
from macaw_whisper.runtimes.cuda import resolve_device
from macaw_whisper.runtimes.graphs import graphs_of, has_graphs
from macaw_whisper.vocabulary import Vocabulary


def load_network(setup: EngineSetup, config: Config, vocabulary: Vocabulary) -> Network:
    config = replace(config, device=resolve_device(config.device))
    if has_graphs(setup.folder) and config.compute_type == "auto" and config.device == "cpu":
        from macaw_whisper.runtimes.onnx import OnnxNetwork

        with graphs_of(setup.folder) as graphs:
            follows_audio = _names_alignment_heads(setup.folder)
            return OnnxNetwork(graphs, setup.threads, vocabulary, config, follows_audio)
    from macaw_whisper.runtimes.ct2 import CTranslate2Network

    return CTranslate2Network(setup.folder, config, setup.threads, vocabulary)


def _names_alignment_heads(model: Path) -> bool:
    """A checkpoint that names none is given all heads of its upper layers, which look all over."""
    heads = json.loads((model / "config.json").read_bytes())["alignment_heads"]
    layers, numbers = ({head[part] for head in heads} for part in (0, 1))
    return len(heads) < len(layers) * (int(max(numbers)) + 1)
