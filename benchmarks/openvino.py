"""Installs OpenVINO GenAI with its export tools in an environment of their own, and times it."""

import json
import os
import subprocess
import sys
import tempfile
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from benchmarks.revision import PROJECT
from benchmarks.uploads import Reply
from macaw.audio import Audio
from macaw.models.catalog import Catalog
from macaw.workers.sizing import available_cores

VERSION = "2026.4.1.0"
_FOLDER = PROJECT / ".benchmarks/openvino"
_PYTHON = _FOLDER / "venv/bin/python"
_TORCH = os.environ.get("TORCH", "torch==2.13.0")
# One would report the export to its makers, and the other fails beside a CPU build of torch.
_UNWANTED = ("openvino-telemetry", "torchvision")


def export(model: str) -> Path:
    """The folder of the model's own weights, in 8 bits. A second run uses it again."""
    if not (_FOLDER / "installed").exists():
        print(f"Installing OpenVINO GenAI in {_FOLDER}", file=sys.stderr)
        subprocess.run([sys.executable, "-m", "venv", "--clear", _FOLDER / "venv"], check=True)
        wanted = (_TORCH, "optimum-intel==2.2.0", f"openvino-genai=={VERSION}")
        _run("pip", "install", "--quiet", "--no-compile", *wanted)
        _run("pip", "uninstall", "--quiet", "--yes", *_UNWANTED)
        (_FOLDER / "installed").touch()
    folder = _FOLDER / model
    if not (folder / "exported").exists():
        source = Catalog(model).default.source
        command = ("export", "openvino", "--model", source, "--weight-format", "int8", folder)
        _run("optimum.commands.optimum_cli", *command)
        (folder / "exported").touch()
    return folder


def transcribe(model: str, clips: Sequence[Audio], language: str) -> list[Reply]:
    """Each is timed inside OpenVINO's process, so it pays for no HTTP and no file decoding."""
    script = Path(__file__).with_name("openvino_worker.py")
    with tempfile.NamedTemporaryFile(suffix=".npz") as file:
        np.savez(file.name, *clips)
        arguments = (script, export(model), available_cores(), language, file.name)
        printed = subprocess.check_output([_PYTHON, "-I", *map(str, arguments)], text=True)
    return [Reply(*reply) for reply in json.loads(printed.splitlines()[-1])]


def _run(module: str, *arguments: str | Path) -> None:
    subprocess.run([_PYTHON, "-I", "-m", module, *arguments], stdout=sys.stderr, check=True)
