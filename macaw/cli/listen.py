"""`macaw listen`: live text from a microphone, a pipe or a file."""

import os
import stat
import sys
from contextlib import AbstractContextManager, nullcontext
from enum import StrEnum
from pathlib import Path
from typing import Annotated, Any

import typer

from macaw.cli.assignments import gather_settings
from macaw.cli.expected import (
    ExpectGrammar,
    ExpectKind,
    ExpectLength,
    ExpectPattern,
    RevealMatch,
    gather_expected,
)
from macaw.cli.feeds import Feed, file_feed, microphone_feed, stdin_feed
from macaw.cli.files import STDIN
from macaw.cli.options import (
    ApiKey,
    Diarize,
    ExamplesFile,
    Expect,
    HotWords,
    HotWordsFile,
    Language,
    Languages,
    Model,
    Numerals,
    ProfanityFilter,
    Prompt,
    Redact,
    Replace,
    Sensitivity,
    SensitivityName,
    SessionSettings,
    SmartFormat,
    SpeakerCount,
    gather_examples,
    gather_hot_words,
    gather_languages,
    gather_text_options,
)
from macaw.errors import InvalidInputError
from macaw.text.lines import one_line

_DAY_MS = 86_400_000


class StdinEncoding(StrEnum):
    PCM_S16LE = "pcm_s16le"
    PCM_F32LE = "pcm_f32le"
    MULAW = "mulaw"
    ALAW = "alaw"
    OGG_OPUS = "ogg_opus"
    WEBM_OPUS = "webm_opus"


class Eagerness(StrEnum):
    LOW = "low"
    MEDIUM = "medium"
    HIGH = "high"


def listen(
    source: Annotated[
        Path | None,
        typer.Argument(
            metavar="FILE",
            help="A file to play at real speed, or - for raw audio, WAV or Opus on stdin. "
            "By default it is stdin if that is a pipe or a file, or else the microphone.",
        ),
    ] = None,
    model: Model = None,
    language: Language = None,
    languages: Languages = None,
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
    semantic: Annotated[
        bool, typer.Option("--semantic", help="End a line only when the speaker seems done.")
    ] = False,
    eagerness: Annotated[
        Eagerness | None,
        typer.Option(case_sensitive=False, help="How soon a line ends. Sets --semantic."),
    ] = None,
    sensitivity: Sensitivity = SensitivityName.NORMAL,
    assignments: SessionSettings = None,
    as_json: Annotated[
        bool, typer.Option("--json", help="Print every event, as a line of JSON.")
    ] = False,
    output: Annotated[
        Path | None,
        typer.Option("--output", "-o", metavar="FILE", help="Also save the text as .srt or .vtt."),
    ] = None,
    room: Annotated[
        str | None, typer.Option(metavar="NAME", help="Join this room, and show all who speak.")
    ] = None,
    participant: Annotated[
        str | None, typer.Option(metavar="NAME", help="Your name in the --room.")
    ] = None,
    listen_only: Annotated[
        bool, typer.Option("--listen-only", help="Send no audio: only show the --room's text.")
    ] = False,
    device: Annotated[
        str | None, typer.Option(metavar="NAME", help="A microphone's name or number.")
    ] = None,
    encoding: Annotated[
        StdinEncoding,
        typer.Option(
            case_sensitive=False,
            metavar="NAME",
            help=f"The encoding of stdin: {', '.join(StdinEncoding)}.",
        ),
    ] = StdinEncoding.PCM_S16LE,
    rate: Annotated[
        int, typer.Option(metavar="HZ", help="The sample rate of raw audio on stdin.")
    ] = 16_000,
    channels: Annotated[
        int | None,
        typer.Option(
            metavar="NUMBER",
            help="How many channels raw audio on stdin has. "
            "By default it is 1, or one for each of channel_participants.",
        ),
    ] = None,
    url: Annotated[
        str,
        typer.Option("--url", envvar="MACAW_URL", metavar="URL", help="The server's address."),
    ] = "http://127.0.0.1:8000",
    api_key: ApiKey = None,
) -> None:
    """Print live text, a line for each turn, from a running server.

    On a terminal, text also shows while it is spoken. Ctrl-C finishes the last turn and stops.

    \b
    Examples:
      macaw listen --language en
      macaw listen --output lecture.srt
      macaw listen talk.mp3 --url https://stt.example.com
      arecord -q -f S16_LE -r 48000 -t raw | macaw listen - --rate 48000
      macaw listen --room front-desk --listen-only
      macaw listen --semantic --set max_turn_silence_ms=1500 --json
    """
    from macaw.cli.captions import Layout, show_captions
    from macaw.cli.live_subtitles import SubtitleFile
    from macaw.client import Client

    chosen: dict[str, Any] = {
        "model": model,
        "language": language,
        "languages": gather_languages(languages),
        "prompt": one_line(prompt),
        "hot_words": gather_hot_words(hot_words, hot_words_file, language),
        "examples": gather_examples(examples, language),
        "expect": gather_expected(
            expect, expect_kind, expect_length, expect_pattern, expect_grammar
        ),
        "reveal_match": reveal_match,
        "diarize": diarize or bool(speaker_count),
        "speaker_count": speaker_count,
        "commit_strategy": "semantic" if semantic or eagerness else None,
        "turn_eagerness": eagerness,
        **gather_text_options(smart_format, numerals, redact, replace, profanity_filter).chosen,
    }
    # A room's settings are everyone's, so only what the user asked for may change there.
    settings = {name: value for name, value in chosen.items() if value}
    if sensitivity is not SensitivityName.NORMAL:
        settings["vad_sensitivity"] = sensitivity
    if not room:
        settings["enable_partial_transcripts"] = as_json or sys.stderr.isatty()
    settings |= gather_settings(assignments)
    client = Client(url, api_key)
    subtitles = SubtitleFile(output) if output else None
    if subtitles and not room:
        settings.setdefault("word_timestamps", client.gives_word_times(settings.get("model")))
    layout = Layout(
        as_json=as_json,
        shows_match=bool(settings.get("expect")),
        shows_names=bool(room or participant or settings.get("channel_participants")),
        subtitles=subtitles,
    )
    if listen_only:
        if not room or source or device or participant:
            raise InvalidInputError(
                "--listen-only needs a --room, and takes no FILE, --device or --participant"
            )
        show_captions(client.live(room=room, listen_only=True, **settings), None, layout)
        return
    opened: AbstractContextManager[Feed]
    named_count = len(settings.get("channel_participants") or ())
    if source == STDIN or (source is None and device is None and _stdin_has_data()):
        channels = (named_count or 1) if channels is None else channels
        opened = nullcontext(stdin_feed(rate, encoding, channels))
    else:
        opened = file_feed(source, named_count) if source else microphone_feed(device)
    with opened as feed:
        defaults: dict[str, Any] = {
            "input_sample_rate": feed.rate,
            "input_encoding": feed.encoding,
            "input_channels": feed.channels,
            "hold_timeout_ms": _DAY_MS,
        }
        session = client.live(room=room, participant_id=participant, **defaults | settings)
        show_captions(session, feed.chunks, layout)


def _stdin_has_data() -> bool:
    """A terminal and /dev/null are both character devices."""
    return not stat.S_ISCHR(os.fstat(sys.stdin.fileno()).st_mode)
