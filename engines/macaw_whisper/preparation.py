"""From a hub name or a folder to a self-contained model folder."""

import shutil
from pathlib import Path

from huggingface_hub import snapshot_download
from tokenizers import Tokenizer
from tqdm import tqdm

from macaw_whisper.export.checkpoint import (
    INDEX_FILE,
    LORA_REMEDY,
    WEIGHTS_FILE,
    Checkpoint,
    read_json,
)
from macaw_whisper.export.ct2 import export_ctranslate2
from macaw_whisper.export.onnx import export_onnx
from macaw_whisper.export.settings import mend_conversion, pin_language
from macaw_whisper.runtimes.graphs import GRAPHS_FOLDER

_SHARED_FILES = ["tokenizer.json", "preprocessor_config.json"]
_CTRANSLATE2_FILES = ["model.bin", "config.json", "vocabulary.json", "vocabulary.txt"]
_ADAPTER_FILE = "adapter_config.json"
_CHECKPOINT_FILES = [
    "generation_config.json",
    WEIGHTS_FILE,
    INDEX_FILE,
    "model-*.safetensors",
    _ADAPTER_FILE,
]


def prepare(source: str, target: Path) -> None:
    folder = Path(source) if Path(source).is_absolute() else _download(source)
    if not folder.is_dir():
        raise ValueError(f"the source folder {folder} does not exist")
    if any(folder.glob("model*.safetensors")):
        checkpoint = Checkpoint(folder)
        _copy_tokenizer(folder, target)
        (target / GRAPHS_FOLDER).mkdir()
        with tqdm(total=2, desc="Converting", unit="format") as progress:
            export_ctranslate2(checkpoint, target)
            progress.update()
            export_onnx(target, target / GRAPHS_FOLDER)
            progress.update()
    elif (folder / "model.bin").exists():
        read_json(folder / "config.json")
        _copy_tokenizer(folder, target)
        for name in tqdm(_CTRANSLATE2_FILES, desc="Copying", unit="file"):
            if (folder / name).exists():
                shutil.copyfile(folder / name, target / name)
        mend_conversion(target)
    else:
        raise ValueError(_why_unusable(folder))
    pin_language(folder, target)


def _copy_tokenizer(folder: Path, target: Path) -> None:
    try:
        Tokenizer.from_file(str(folder / "tokenizer.json"))
    except Exception as error:  # tokenizers raises nothing narrower
        raise ValueError(
            f"cannot read {folder / 'tokenizer.json'} ({error}): "
            "copy it from the Whisper model that this one was made from"
        ) from None
    for name in _SHARED_FILES:
        if (folder / name).exists():
            shutil.copyfile(folder / name, target / name)


def _why_unusable(folder: Path) -> str:
    if (folder / _ADAPTER_FILE).exists():
        return LORA_REMEDY
    config = folder / "config.json"
    if config.exists() and read_json(config).get("model_type") == "whisper":
        return (
            "its weights are not safetensors, and pytorch_model.bin needs torch to be read; load"
            " the model and its processor with transformers, save both with"
            " save_pretrained(FOLDER), and give that folder as the source"
        )
    return f"{folder} holds neither Whisper safetensors nor a CTranslate2 model (model.bin)"


def _download(name: str) -> Path:
    """The cache explains the hub's errors."""
    patterns = _SHARED_FILES + _CTRANSLATE2_FILES + _CHECKPOINT_FILES
    return Path(snapshot_download(name, allow_patterns=patterns))
