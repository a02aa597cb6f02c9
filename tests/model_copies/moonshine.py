"""The model `moonshine-test`: Moonshine tiny (Useful Sensors, MIT), for the sherpa-onnx engine."""

import base64
import shutil

from tests.model_copies import MODELS
from tests.model_copies.sources import hub_file, unpacked_wheel

TARGET = MODELS / "manifests" / "moonshine-test.yaml"
FOLDER = MODELS / "moonshine-tiny"
REPOSITORY = "csukuangfj2/sherpa-onnx-moonshine-tiny-en-quantized-2026-02-27"
GRAPHS = ("encoder_model.ort", "decoder_model_merged.ort")
MANIFEST = f"""\
name: moonshine-test
engine: sherpa-onnx
source: ../{FOLDER.name}
capabilities:
  architecture: encoder-decoder
  languages: [en]
engine_config:
  language: en
"""


def write(path):
    FOLDER.mkdir(exist_ok=True)
    if not _copy_from_hub():
        _copy_from_wheel()
    path.write_text(MANIFEST)


def _copy_from_hub():
    for name in ("tokens.txt", *GRAPHS):
        if not (file := hub_file(REPOSITORY, name)):
            return False
        shutil.copyfile(file, FOLDER / name)
    return True


def _copy_from_wheel():
    # Later releases lack the model. Only data is taken, so any platform's wheel serves.
    with unpacked_wheel("moonshine-voice==0.1.0", "manylinux_2_34_x86_64") as files:
        assets = files / "moonshine_voice" / "assets" / "tiny-en"
        for name in GRAPHS:
            shutil.copyfile(assets / name, FOLDER / name)
        tokens = _split_tokens((assets / "tokenizer.bin").read_bytes())
    lines = (f"{base64.b64encode(token).decode()} {index}\n" for index, token in enumerate(tokens))
    (FOLDER / "tokens.txt").write_text("".join(lines))


def _split_tokens(data):
    """Each token stands behind its length, which takes two bytes from 128 on."""
    tokens, position = [], 0
    while position < len(data):
        length = data[position]
        position += 1
        if length >= 128:
            length += 128 * data[position] - 128
            position += 1
        tokens.append(data[position : position + length])
        position += length
    return tokens
