"""`macaw transcribe`: files to text, here or on a server."""

import os
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, BinaryIO

import typer

from macaw.cli.assignments import gather_known_speakers
from macaw.cli.destinations import Destinations, Format, names_folder
from macaw.cli.expected import (
    ExpectGrammar,
    ExpectKind,
    ExpectLength,
    ExpectPattern,
    RevealMatch,
    gather_expected,
)
from macaw.cli.files import STDIN, open_seekable
from macaw.cli.options import (
    ApiKey,
    AudioTrack,
    Diarize,
    ExamplesFile,
    Expect,
    HotWords,
    HotWordsFile,
    KnownSpeakers,
    Language,
    Languages,
    MaxCharsPerSecond,
    MaxLineCount,
    MaxLineWidth,
    Model,
    Numerals,
    ProfanityFilter,
    Prompt,
    Redact,
    Replace,
    Sensitivity,
    SensitivityName,
    SmartFormat,
    SpeakerCount,
    SpeakerLabels,
    SplitChannels,
    TranscribeFlags,
    Translate,
    Url,
    gather_examples,
    gather_hot_words,
    gather_languages,
    gather_subtitle_fields,
    gather_text_options,
)
from macaw.cli.output import is_about_the_file, report, warn
from macaw.errors import InvalidInputError, MacawError, require_unix
from macaw.text.lines import one_line

if TYPE_CHECKING:
    from macaw.client import Client, UploadWarning

Transcriber = Callable[[BinaryIO, str], str]
"""Gives a file's result, and shows progress on stderr under the name given."""


def transcribe(
    files: Annotated[
        list[Path],
        typer.Argument(metavar="FILE", help="Audio or video files, folders, or - for stdin."),
    ],
    formats: Annotated[
        list[Format] | None,
        typer.Option(
            "--format",
            "-f",
            case_sensitive=False,
            metavar="FORMAT",
            help=f"{', '.join(Format)}. By default the name in --output decides, else it is text, "
            "or json with --expect. Repeat it to save several formats in a folder.",
        ),
    ] = None,
    output: Annotated[
        str | None,
        typer.Option(
            "--output", "-o", metavar="PATH", help="The file to write, or a folder for several."
        ),
    ] = None,
    overwrite: Annotated[
        bool,
        typer.Option(
            "--overwrite", help="In a folder, also transcribe the files that have results."
        ),
    ] = False,
    keep_audio: Annotated[
        bool,
        typer.Option(
            "--keep-audio",
            help="For a folder with --url: the server keeps each recording, for the page's editor.",
        ),
    ] = False,
    model: Model = None,
    language: Language = None,
    languages: Languages = None,
    translate: Translate = False,
    hot_words: HotWords = None,
    hot_words_file: HotWordsFile = None,
    examples: ExamplesFile = None,
    expect: Expect = None,
    expect_kind: ExpectKind = None,
    expect_length: ExpectLength = None,
    expect_pattern: ExpectPattern = None,
    expect_grammar: ExpectGrammar = None,
    reveal_match: RevealMatch = False,
    prompt: Prompt = "",
    smart_format: SmartFormat = False,
    numerals: Numerals = False,
    redact: Redact = None,
    replace: Replace = None,
    profanity_filter: ProfanityFilter = False,
    diarize: Diarize = False,
    speaker_count: SpeakerCount = None,
    known_speakers: KnownSpeakers = None,
    split_channels: SplitChannels = False,
    audio_track: AudioTrack = None,
    sensitivity: Sensitivity = SensitivityName.NORMAL,
    max_line_width: MaxLineWidth = None,
    max_line_count: MaxLineCount = None,
    max_chars_per_second: MaxCharsPerSecond = None,
    speaker_labels: SpeakerLabels = None,
    url: Url = None,
    api_key: ApiKey = None,
) -> None:
    """Turn files into text or subtitles.

    Without --url the model runs here, and no server is needed. Results go to stdout and progress
    to stderr. A bad file does not stop the rest, and makes the exit code 1.

    A folder is searched for audio and video, whose results go beside them, or into the same tree
    under --output. Run it again, and it skips what is done and goes on with what was interrupted.

    \b
    Examples:
      macaw transcribe talk.mp3
      macaw transcribe talk.mp4 --output talk.srt --language fr
      macaw transcribe archive/ --output out/ --format srt --format vtt
      macaw transcribe meeting.m4a --diarize --known-speaker Chair=chair.wav
      macaw transcribe calls/*.wav --split-channels --output texts/
      macaw transcribe memo.m4a --hot-words "Macaw, Silero" --url localhost:8000
      macaw transcribe answer.wav --expect "billing, sales, support"
    """
    formats = list(dict.fromkeys(reversed(formats or [])))[::-1]
    stored, direct = _divide(files, output, len(formats))
    if keep_audio and (direct or not url):
        raise InvalidInputError("--keep-audio needs --url and a folder, whose files become jobs")
    expected = gather_expected(expect, expect_kind, expect_length, expect_pattern, expect_grammar)
    format, default = formats[-1] if formats else None, Format.JSON if expected else Format.TEXT
    if len(formats) > 1 and direct:
        warn(f"only the last --format, {format}, is written: several need a folder in --output")
    destinations = Destinations(direct, output if direct else None, format, default)
    diarize = diarize or bool(speaker_count or known_speakers)
    if diarize and not format and destinations.format is Format.JSON:  # It would drop the speakers.
        format = Format.VERBOSE_JSON if translate else Format.DIARIZED_JSON
    flags = TranscribeFlags(
        format=format or destinations.format,
        model=model,
        language=language,
        prompt=one_line(prompt),
        hot_words=gather_hot_words(hot_words, hot_words_file, language),
        examples=gather_examples(examples, language),
        sensitivity=sensitivity,
        translate=translate,
        split_channels=split_channels,
        expect=expected,
        reveal_match=reveal_match,
        audio_track=audio_track and one_line(audio_track),
        diarize=diarize,
        speaker_count=speaker_count,
        languages=gather_languages(languages),
        known_speakers=gather_known_speakers(known_speakers),
        text=gather_text_options(smart_format, numerals, redact, replace, profanity_filter),
        subtitles=gather_subtitle_fields(
            max_line_width, max_line_count, max_chars_per_second, speaker_labels
        ),
    )
    outcomes = []
    if direct:
        with open_transcriber(flags, url, api_key) as transcriber:
            outcomes += [transcribe_one(path, transcriber, destinations) for path in direct]
    if stored:
        from macaw.cli.folder_run import transcribe_as_jobs
        from macaw.cli.folders import plan

        planned = plan(stored, output, formats or [flags.format], overwrite)
        outcomes.append(transcribe_as_jobs(planned, flags, url, api_key, keep_audio))
    if not all(outcomes):
        raise typer.Exit(1)


def _divide(
    files: list[Path], output: str | None, format_count: int
) -> tuple[list[Path], list[Path]]:
    """Those that run as jobs, and those that are transcribed one by one."""
    folders = [path for path in files if path != STDIN and os.path.isdir(path)]  # noqa: PTH112
    if output is None:  # The results of files that are named go to stdout.
        return folders, [path for path in files if path not in folders]
    as_jobs = folders or (format_count > 1 and names_folder(output, len(files)))
    return (files, []) if as_jobs else ([], files)


@contextmanager
def open_transcriber(
    flags: TranscribeFlags, url: str | None, api_key: str | None
) -> Iterator[Transcriber]:
    if url:
        from macaw.client import Client

        yield partial(_upload, Client(url, api_key), flags)
    else:
        require_unix()
        from macaw.cli.local import LocalTranscriber

        with closing(LocalTranscriber(flags)) as local:
            yield local.transcribe


def transcribe_one(path: Path, transcriber: Transcriber, destinations: Destinations) -> bool:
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
    has_words = flags.word_timestamps and client.gives_word_times(flags.model)
    with showing_progress(name) as progress:
        body = client.transcribe_as(
            flags.format.value,
            progress.sending(file, os.fstat(file.fileno()).st_size),
            on_warning=warnings.append,
            on_progress=progress.hearing,
            timestamp_granularities=["segment", "word"] if has_words else None,
            **flags.fields,
        )
    for warning in warnings:
        warn(warning.message, name)
    return body
