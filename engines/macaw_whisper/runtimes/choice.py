"""Chooses the runtime for a model, and imports only that one: each costs tens of megabytes."""

import ctypes
import json
import sys
from pathlib import Path

from macaw.engine import EngineSetup
from macaw_whisper.config import Config
from macaw_whisper.network import Network
from macaw_whisper.runtimes.graphs import graphs_of, has_graphs
from macaw_whisper.vocabulary import Vocabulary


def load_network(setup: EngineSetup, config: Config, vocabulary: Vocabulary) -> Network:
    if (
        has_graphs(setup.folder)
        and config.compute_type == "auto"
        and (config.device == "cpu" or (config.device == "auto" and not _has_cuda()))
    ):
        from macaw_whisper.runtimes.onnx import OnnxNetwork

        with graphs_of(setup.folder) as graphs:
            follows_audio = _names_alignment_heads(setup.folder)
            return OnnxNetwork(
                graphs, setup.threads, vocabulary, config.short_window, follows_audio
            )
    from macaw_whisper.runtimes.ct2 import CTranslate2Network

    return CTranslate2Network(setup.folder, config, setup.threads, vocabulary)


def _names_alignment_heads(model: Path) -> bool:
    """A checkpoint that names none is given all heads of its upper layers, which look all over."""
    heads = json.loads((model / "config.json").read_bytes())["alignment_heads"]
    layers, numbers = ({head[part] for head in heads} for part in (0, 1))
    return len(heads) < len(layers) * (int(max(numbers)) + 1)


def _has_cuda() -> bool:
    try:
        ctypes.CDLL("nvcuda.dll" if sys.platform == "win32" else "libcuda.so.1")
    except OSError:
        return False
    import ctranslate2

    return bool(ctranslate2.get_cuda_device_count())
