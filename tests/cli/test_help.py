import re
import shlex
import subprocess
import sys
from importlib.metadata import version

import pytest
from typer.main import get_command

from macaw.cli.app import app
from tests.support.clips import PROJECT

COMMANDS = get_command(app).commands
HEAVY = {"av", "fastapi", "httpx", "numpy", "onnxruntime", "scipy", "soundfile", "tqdm", "yaml"}
MANUAL = (PROJECT / "docs" / "cli.md").read_text(encoding="utf-8")


def check_examples(text):
    """Parses each `macaw ...` line without running it, and returns how many there were."""
    examples = re.findall(
        r"^(?:.*\| | *(?:MACAW_\S+ )*)macaw ([a-z]+)((?: [^|<>#\n]*)?)", text, re.M
    )
    for name, arguments in examples:
        COMMANDS[name].make_context(name, shlex.split(arguments))
    return len(examples)


def test_help_loads_no_heavy_module():
    command = [sys.executable, "-X", "importtime", "-m", "macaw", "transcribe", "--help"]
    done = subprocess.run(command, capture_output=True, text=True, check=True)
    loaded = set(re.findall(r"\| +([\w.]+)$", done.stderr, re.M))
    assert "macaw.cli.listen" in loaded
    assert not loaded & HEAVY


@pytest.mark.parametrize("name", COMMANDS)
def test_each_command_has_examples_that_parse(macaw, name):
    code, out, _ = macaw(name, "--help")
    assert code == 0
    assert check_examples(out)


def test_the_manual_names_every_command_and_option_and_its_examples_parse():
    assert check_examples(MANUAL) >= len(COMMANDS)
    for name, command in COMMANDS.items():
        assert f"macaw {name}" in MANUAL
        for option in (option for param in command.params for option in param.opts):
            assert option[0] != "-" or f"`{option}" in MANUAL, option


def test_the_version(macaw):
    assert macaw("--version") == (0, f"macaw {version('macaw-stt')}\n", "")
