"""`macaw align`: times for the words of a script, here or on a server."""

from pathlib import Path
from typing import Annotated

import typer

from macaw.cli.destinations import Destinations, Format
from macaw.cli.files import STDIN
from macaw.cli.options import (
    ApiKey,
    AudioTrack,
    Diarize,
    Language,
    MaxCharsPerSecond,
    MaxLineCount,
    MaxLineWidth,
    Model,
    Sensitivity,
    SensitivityName,
    SpeakerLabels,
    TranscribeFlags,
    Url,
    gather_subtitle_fields,
)
from macaw.cli.transcribe import open_transcriber, transcribe_one
from macaw.errors import InvalidInputError
from macaw.text.files import read_text
from macaw.text.lines import one_line
from macaw.text.script.reader import MAX_SCRIPT_BYTES


def align(
    recording: Annotated[
        Path, typer.Argument(metavar="RECORDING", help="An audio or video file, or - for stdin.")
    ],
    script: Annotated[
        Path, typer.Argument(metavar="SCRIPT", help="What is said in it: text, SRT or VTT.")
    ],
    format: Annotated[
        Format | None,
        typer.Option(
            "--format",
            "-f",
            case_sensitive=False,
            metavar="FORMAT",
            help=f"{', '.join(Format)}. By default the name in --output decides, or else it is vtt "
            "for a VTT script and srt for any other.",
        ),
    ] = None,
    output: Annotated[
        str | None,
        typer.Option("--output", "-o", metavar="PATH", help="The file or folder to write to."),
    ] = None,
    model: Model = None,
    language: Language = None,
    diarize: Diarize = False,
    audio_track: AudioTrack = None,
    sensitivity: Sensitivity = SensitivityName.NORMAL,
    max_line_width: MaxLineWidth = None,
    max_line_count: MaxLineCount = None,
    max_chars_per_second: MaxCharsPerSecond = None,
    speaker_labels: SpeakerLabels = None,
    url: Url = None,
    api_key: ApiKey = None,
) -> None:
    """Give times to a script of a recording, or new times to its subtitles.

    The result has the script's own words. Warnings say where the speech differs from them, and
    verbose_json has the details.

    \b
    Examples:
      macaw align lecture.mp4 lecture.txt --output lecture.srt
      macaw align film.mkv late.srt --output film.srt
      macaw align interview.m4a notes.txt --format verbose_json
    """
    if script == STDIN:
        raise InvalidInputError("the script must be a file; only the recording can be on stdin")
    text = read_text(script, language or "auto", MAX_SCRIPT_BYTES)
    default = Format.VTT if text.lstrip().startswith("WEBVTT") else Format.SRT
    destinations = Destinations([recording], output, format, default)
    destinations.refuse_overwriting(script)
    if not format and destinations.format is Format.JSON:  # It would have no times.
        format = Format.VERBOSE_JSON
    flags = TranscribeFlags(
        format=format or destinations.format,
        model=model,
        language=language,
        prompt="",
        hot_words=(),
        sensitivity=sensitivity,
        translate=False,
        split_channels=False,
        audio_track=audio_track and one_line(audio_track),
        diarize=diarize,
        subtitles=gather_subtitle_fields(
            max_line_width, max_line_count, max_chars_per_second, speaker_labels
        ),
        script=text,
    )
    with open_transcriber(flags, url, api_key) as transcriber:
        if not transcribe_one(recording, transcriber, destinations):
            raise typer.Exit(1)
