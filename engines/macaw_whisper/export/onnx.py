"""Derives the ONNX graphs from the weights that a prepared model holds."""

from pathlib import Path

from macaw_whisper.export.checkpoint import read_json
from macaw_whisper.export.decoder import write_decoder, write_vocabulary
from macaw_whisper.export.encoder import write_encoder
from macaw_whisper.export.weights import Weights
from macaw_whisper.runtimes.encoder import Encoder
from macaw_whisper.runtimes.silence import save_silence
from macaw_whisper.vocabulary import Vocabulary


def export_onnx(model: Path, graphs: Path) -> None:
    """Fill the empty folder `graphs`."""
    weights = Weights(model)
    write_encoder(weights, graphs)
    write_decoder(weights, read_json(model / "config.json")["alignment_heads"], graphs)
    write_vocabulary(weights, Vocabulary(model).end + 1, graphs)
    save_silence(graphs, Encoder(graphs, threads=0).silent_keys_and_values())
