"""The converter that needs no torch, against the one that CTranslate2 ships."""

import json
import shutil
from pathlib import Path

import pytest
from ctranslate2.converters import TransformersConverter
from huggingface_hub import snapshot_download

from macaw_whisper.export.checkpoint import Checkpoint
from macaw_whisper.export.ct2 import export_ctranslate2

pytestmark = pytest.mark.full

SOURCE = "openai/whisper-tiny"


def test_both_converters_write_the_same_model(tmp_path):
    ours, theirs = tmp_path / "ours", tmp_path / "theirs"
    ours.mkdir()
    source = Path(snapshot_download(SOURCE, allow_patterns=["*.json", "model.safetensors"]))
    shutil.copy(source / "tokenizer.json", ours)
    export_ctranslate2(Checkpoint(source), ours)
    TransformersConverter(SOURCE).convert(str(theirs), quantization="float16")

    is_same = (ours / "model.bin").read_bytes() == (theirs / "model.bin").read_bytes()
    assert is_same  # Named, or pytest would compute a diff of 75 MB.
    for name in ("config.json", "vocabulary.json"):
        expected = json.loads((theirs / name).read_bytes())
        if name == "config.json":
            expected.pop("loader", None)  # Only a note of which converter class ran.
        assert json.loads((ours / name).read_bytes()) == expected
