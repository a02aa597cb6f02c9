"""Chooses the runtime for a model, and imports only that one: each costs tens of megabytes."""

import ctypes
import sys

from macaw.workers.contract import EngineSetup
from macaw_whisper.config import Config
from macaw_whisper.network import Network
from macaw_whisper.onnx_network import GRAPHS_FOLDER, OnnxNetwork
from macaw_whisper.vocabulary import Vocabulary


def load_network(setup: EngineSetup, config: Config, vocabulary: Vocabulary) -> Network:
    if (
        (setup.folder / GRAPHS_FOLDER).is_dir()
        and config.compute_type == "auto"
        and config.beam_size == 1
        and (config.device == "cpu" or (config.device == "auto" and not _has_cuda()))
    ):
        return OnnxNetwork(setup.folder, setup.threads, vocabulary)
    from macaw_whisper.ct2_network import CTranslate2Network

    return CTranslate2Network(setup.folder, config, setup.threads, vocabulary)


def _has_cuda() -> bool:
    try:
        ctypes.CDLL("nvcuda.dll" if sys.platform == "win32" else "libcuda.so.1")
    except OSError:
        return False
    import ctranslate2

    return bool(ctranslate2.get_cuda_device_count())
