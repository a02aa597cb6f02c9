"""From a hub name or a folder to a model folder that sherpa-onnx is known to load."""

import re
import shutil
import subprocess
import sys
from pathlib import Path

from huggingface_hub import snapshot_download

from macaw_sherpa.layouts import LAYOUTS, TOKENS_FILE, layout_of

_COLOUR_OR_PLACE = re.compile(r"\x1b\[[\d;]*m|^\S+\.(?:cc|h):\S+:\d+ ", re.MULTILINE)
_MAX_CAUSE_CHARS = 200
_SILENT_END = "it crashed; check that the files are of one export, and that memory is free"


def prepare(source: str, target: Path) -> None:
    folder = Path(source) if Path(source).is_absolute() else _download(source)
    layout = layout_of(folder, source)
    for name in (*layout.graphs, *layout.optional):
        if (folder / name).is_file():
            shutil.copyfile(folder / name, target / name)
    tokens = _token_lines(folder / TOKENS_FILE, source)
    if len(tokens) < layout.kind.least_tokens:
        raise ValueError(f"{source}: {TOKENS_FILE} is cut short, at {len(tokens)} tokens")
    (target / TOKENS_FILE).write_bytes(b"".join(tokens))
    # The library ends the process on a model that it dislikes, so let that be no worker.
    command = [sys.executable, "-P", "-m", "macaw_sherpa.trial", str(target)]
    trial = subprocess.run(command, stdin=subprocess.DEVNULL, capture_output=True, check=False)
    if trial.returncode:
        raise ValueError(
            f"sherpa-onnx cannot run {source} as a {layout.kind.__name__} model: {_cause(trial)}"
        )


def _download(name: str) -> Path:
    """Only the files of the first layout that is there. The cache explains the hub's errors."""
    for layout in LAYOUTS:
        folder = Path(snapshot_download(name, allow_patterns=[*layout.required, *layout.optional]))
        if not layout.missing_from(folder):
            break
    return folder


def _token_lines(path: Path, source: str) -> list[bytes]:
    """Without what an editor or a checkout on Windows adds."""
    lines = path.read_bytes().removeprefix(b"\xef\xbb\xbf").splitlines()
    for number, line in enumerate(lines, 1):
        if line.strip() and not line.split()[-1].isdigit():
            raise ValueError(f"{source}: line {number} of {TOKENS_FILE} is not a token and its id")
    return [line.rstrip() + b"\n" for line in lines if line.strip()]


def _cause(trial: subprocess.CompletedProcess[bytes]) -> str:
    """The last thing that the library or Python said."""
    lines = _COLOUR_OR_PLACE.sub("", trial.stderr.decode(errors="replace")).strip().splitlines()
    return lines[-1][-_MAX_CAUSE_CHARS:] if lines else _SILENT_END
