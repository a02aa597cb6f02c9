"""`macaw transcribe`: files to text, here or on a server."""

import json
import os
import sys
import time
from collections.abc import Callable
from contextlib import ExitStack, closing
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, BinaryIO

import typer

from macaw.cli.destinations import Destinations, Format
from macaw.cli.files import open_seekable
from macaw.cli.options import (
    ApiKey,
    AudioTrack,
    Diarize,
    Expect,
    HotWords,
    HotWordsFile,
    Language,
    Model,
    Prompt,
    Sensitivity,
    SensitivityName,
    SpeakerCount,
    SplitChannels,
    TranscribeFlags,
    Translate,
    Url,
    gather_expected,
    gather_hot_words,
)
from macaw.cli.output import is_about_the_file, one_line, report, warn
from macaw.errors import MacawError

if TYPE_CHECKING:
    from macaw.client import Client, UploadWarning

Transcriber = Callable[[BinaryIO, str], str]
"""Gives a file's result, and shows progress on stderr under the name given."""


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
            help=f"{', '.join(Format)}. Unset, it follows the name in --output, else it is text, "
            "or json with --expect.",
        ),
    ] = None,
    output: Annotated[
        str | None,
        typer.Option("--output", "-o", metavar="PATH", help="A file, or a folder for several."),
    ] = None,
    language: Language = None,
    hot_words: HotWords = None,
    prompt: Prompt = "",
    model: Model = None,
    sensitivity: Sensitivity = SensitivityName.NORMAL,
    translate: Translate = False,
    split_channels: SplitChannels = False,
    url: Url = None,
    api_key: ApiKey = None,
    hot_words_file: HotWordsFile = None,
    expect: Expect = None,
    audio_track: AudioTrack = None,
    diarize: Diarize = False,
    speaker_count: SpeakerCount = None,
) -> None:
    """Turn files into text or subtitles.

    Without --url the model runs here, and no server is needed. Results go to stdout and progress
    to stderr. A bad file does not stop the rest, and makes the exit code 1.

    \b
    Examples:
      macaw transcribe talk.mp3
      macaw transcribe talk.mp4 --output talk.srt --language fr
      macaw transcribe meeting.m4a --diarize
      macaw transcribe calls/*.wav --split-channels --output texts/
      macaw transcribe memo.m4a --hot-words "Macaw, Silero" --url localhost:8000
      macaw transcribe answer.wav --expect "billing, sales, support"
    """
    destinations = Destinations(files, output, format, Format.JSON if expect else Format.TEXT)
    flags = TranscribeFlags(
        format=destinations.format,
        model=model,
        language=language,
        prompt=one_line(prompt),
        hot_words=gather_hot_words(hot_words, hot_words_file),
        sensitivity=sensitivity,
        translate=translate,
        split_channels=split_channels,
        expect=gather_expected(expect),
        audio_track=audio_track and one_line(audio_track),
        diarize=diarize or bool(speaker_count),
        speaker_count=speaker_count,
    )
    with ExitStack() as stack:
        transcriber: Transcriber
        if url:
            from macaw.client import Client

            transcriber = partial(_upload, Client(url, api_key), flags)
        else:
            from macaw.cli.local import LocalTranscriber

            transcriber = stack.enter_context(closing(LocalTranscriber(flags))).transcribe
        outcomes = [_transcribe_one(path, transcriber, destinations) for path in files]
    if not all(outcomes):
        raise typer.Exit(1)


def _transcribe_one(path: Path, transcriber: Transcriber, destinations: Destinations) -> bool:
    started_s, name = time.monotonic(), one_line(str(path))
    try:
        with open_seekable(path) as file:
            body = transcriber(file, name)
        destinations.write(path, body)
    except BrokenPipeError:
        raise
    except (MacawError, OSError) as error:
        if isinstance(error, MacawError) and not is_about_the_file(error):
            raise
        report(error, path)
        return False
    print(f"{name}: done in {time.monotonic() - started_s:.1f} s", file=sys.stderr)
    return True


def _upload(client: "Client", flags: TranscribeFlags, file: BinaryIO, name: str) -> str:
    from macaw.cli.progress import showing_progress

    warnings: list[UploadWarning] = []
    with showing_progress(name) as progress:
        body = client.transcribe_as(
            flags.format.value,
            progress.sending(file, os.fstat(file.fileno()).st_size),
            translate=flags.translate,
            model=flags.model,
            language=flags.language,
            prompt=flags.prompt or None,
            on_warning=warnings.append,
            on_progress=progress.hearing,
            hot_words=json.dumps(flags.hot_words, ensure_ascii=False),
            expect=flags.expect,
            audio_track=flags.audio_track,
            vad_sensitivity=flags.sensitivity.value,
            split_channels=flags.split_channels,
            diarize=flags.diarize or None,
            speaker_count=flags.speaker_count,
            timestamp_granularities=["segment", "word"] if flags.word_timestamps else None,
        )
    for warning in warnings:
        warn(warning.message, name)
    return body
