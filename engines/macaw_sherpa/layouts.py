"""The files of each kind of model, as sherpa-onnx's own exports name them."""

from pathlib import Path
from typing import NamedTuple

from macaw_sherpa.config import Config
from macaw_sherpa.model import Model
from macaw_sherpa.moonshine import Moonshine
from macaw_sherpa.sense_voice import SenseVoice
from macaw_sherpa.transducer import Transducer

TOKENS_FILE = "tokens.txt"


class Layout(NamedTuple):
    kind: type[Model]
    graphs: tuple[str, ...]
    optional: tuple[str, ...] = ()

    @property
    def required(self) -> tuple[str, ...]:
        return (*self.graphs, TOKENS_FILE)

    def missing_from(self, folder: Path) -> list[str]:
        return [name for name in self.required if not (folder / name).is_file()]


# In order of preference: a source may hold the same model twice, and int8 is quicker on a CPU.
LAYOUTS = (
    Layout(Transducer, ("encoder.int8.onnx", "decoder.int8.onnx", "joiner.int8.onnx")),
    Layout(Transducer, ("encoder.onnx", "decoder.onnx", "joiner.onnx"), ("encoder.weights",)),
    Layout(Moonshine, ("encoder_model.ort", "decoder_model_merged.ort")),
    Layout(SenseVoice, ("model.int8.onnx",)),
    Layout(SenseVoice, ("model.onnx",)),
)


def layout_of(folder: Path, source: str) -> Layout:
    """`source` is what an error calls the folder."""
    begun = [each for each in LAYOUTS if any((folder / name).is_file() for name in each.graphs)]
    if not begun:
        names = ", ".join(layout.graphs[0] for layout in LAYOUTS)
        raise ValueError(f"{source} holds no model for sherpa-onnx: it has none of {names}")
    nearest = min(begun, key=lambda layout: len(layout.missing_from(folder)))
    if missing := nearest.missing_from(folder):
        raise ValueError(f"{source} lacks {' and '.join(missing)}")
    return nearest


def load_model(folder: Path, config: Config, threads: int) -> Model:
    layout = layout_of(folder, str(folder))
    graphs = [folder / name for name in layout.graphs]
    return layout.kind(graphs, folder / TOKENS_FILE, config, threads)
