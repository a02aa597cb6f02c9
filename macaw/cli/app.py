"""The commands, and the one place where an expected failure becomes a line and an exit code."""

import os
import sys
from pathlib import Path
from typing import Annotated

import typer

from macaw.cli import jobs, keys
from macaw.cli.align import align
from macaw.cli.evaluate import evaluate
from macaw.cli.listen import listen
from macaw.cli.models import models, pull, remove
from macaw.cli.output import prepare_stdout, report
from macaw.cli.redact import redact
from macaw.cli.replay import replay
from macaw.cli.serve import serve
from macaw.cli.transcribe import transcribe
from macaw.cli.usage import usage
from macaw.cli.vad import vad
from macaw.errors import MacawError

app = typer.Typer(
    help="Macaw turns speech into text, from files and live audio.",
    epilog="\b\nExamples:\n  macaw transcribe talk.mp3\n  macaw serve\n  macaw listen --help",
    no_args_is_help=True,
    add_completion=False,
    rich_markup_mode=None,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"]},
)
for command in (serve, transcribe, align, listen, redact, vad, models, pull, remove, usage, replay):
    app.command()(command)
app.command("eval")(evaluate)
app.add_typer(jobs.app, name="jobs")
app.add_typer(keys.app, name="keys")


def _show_version(is_asked: bool) -> None:
    if is_asked:
        from importlib.metadata import version

        print(f"macaw {version('macaw-stt')}")
        raise typer.Exit


@app.callback()
def _common_options(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, help="Show the version and exit.")
    ] = False,
) -> None:
    pass


def main() -> None:
    # NumPy's idle threads spin, and would take the cores from the engine.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    sys.stdin = sys.stdin or Path(os.devnull).open()  # noqa: SIM115 (a service may start us without)
    prepare_stdout()
    try:
        app(prog_name="macaw")
    except (MacawError, OSError) as error:
        report(error)
        sys.exit(1)
