"""`macaw transcribe`: files to text, here or on a server."""

import sys
import time
from pathlib import Path
from typing import Annotated

import typer

from macaw.cli.destinations import Destinations, Format
from macaw.cli.files import open_seekable
from macaw.cli.options import (
    ApiKey,
    HotWords,
    Language,
    Model,
    Sensitivity,
    SensitivityName,
    split_hot_words,
)
from macaw.cli.output import one_line, report
from macaw.cli.transcriber import Order, Transcriber
from macaw.errors import EngineError, InvalidInputError, MacawError, TooLargeError


def transcribe(
    files: Annotated[
        list[Path], typer.Argument(metavar="FILE", help="Audio or video files, or - for stdin.")
    ],
    format: Annotated[
        Format | None,
        typer.Option(
            "--format",
            "-f",
            case_sensitive=False,
            metavar="FORMAT",
            help=f"{', '.join(Format)}. Unset, it follows the name in --output, else it is text.",
        ),
    ] = None,
    output: Annotated[
        str | None,
        typer.Option("--output", "-o", metavar="PATH", help="A file, or a folder for several."),
    ] = None,
    language: Language = None,
    hot_words: HotWords = None,
    prompt: Annotated[
        str, typer.Option(metavar="TEXT", help="Context, or a style to follow.")
    ] = "",
    model: Model = None,
    sensitivity: Sensitivity = SensitivityName.NORMAL,
    translate: Annotated[bool, typer.Option("--translate", help="Give English text.")] = False,
    split_channels: Annotated[
        bool, typer.Option("--split-channels", help="Take each channel as a speaker.")
    ] = False,
    url: Annotated[
        str | None,
        typer.Option(
            "--url",
            envvar="MACAW_URL",
            metavar="URL",
            help="Use this Macaw server.",
        ),
    ] = None,
    api_key: ApiKey = None,
) -> None:
    """Turn files into text or subtitles.

    Without --url the model runs here, and no server is needed. Results go to stdout and progress
    to stderr. A bad file does not stop the rest, and makes the exit code 1.

    \b
    Examples:
      macaw transcribe talk.mp3
      macaw transcribe talk.mp4 --output talk.srt --language fr
      macaw transcribe calls/*.wav --split-channels --output texts/
      macaw transcribe memo.m4a --hot-words "Macaw, Silero" --url localhost:8000
    """
    destinations = Destinations(files, output, format)
    order = Order(
        format=destinations.format,
        model=model,
        language=language,
        prompt=one_line(prompt),
        hot_words=split_hot_words(hot_words),
        sensitivity=sensitivity,
        translate=translate,
        split_channels=split_channels,
    )
    transcriber: Transcriber
    if url:
        from macaw.cli.remote import RemoteTranscriber

        transcriber = RemoteTranscriber(order, url, api_key)
    else:
        from macaw.cli.local import LocalTranscriber

        transcriber = LocalTranscriber(order)
    try:
        outcomes = [_transcribe_one(path, transcriber, destinations) for path in files]
    finally:
        transcriber.close()
    if not all(outcomes):
        raise typer.Exit(1)


def _transcribe_one(path: Path, transcriber: Transcriber, destinations: Destinations) -> bool:
    started_s, name = time.monotonic(), one_line(str(path))
    try:
        with open_seekable(path) as file:
            body = transcriber.transcribe(file, name)
        destinations.write(path, body)
    except BrokenPipeError:
        raise
    except (MacawError, OSError) as error:
        if isinstance(error, MacawError) and not _is_about_the_file(error):
            raise
        report(error, path)
        return False
    print(f"{name}: done in {time.monotonic() - started_s:.1f} s", file=sys.stderr)
    return True


def _is_about_the_file(error: MacawError) -> bool:
    """Otherwise, as with a wrong key or a server that is down, every file would fail alike."""
    if error.code in (EngineError.default_code, TooLargeError.default_code):
        return True
    return isinstance(error, InvalidInputError) and error.param in ("file", "response_format")
