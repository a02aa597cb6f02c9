"""`macaw listen`: live text from a microphone, a pipe or a file."""

import os
import stat
import sys
from contextlib import AbstractContextManager, nullcontext
from enum import StrEnum
from pathlib import Path
from typing import Annotated, Any

import typer

from macaw.cli.feeds import Feed, file_feed, microphone_feed, stdin_feed
from macaw.cli.files import STDIN
from macaw.cli.options import (
    ApiKey,
    Expect,
    HotWords,
    HotWordsFile,
    Language,
    Model,
    Sensitivity,
    SensitivityName,
    gather_expected,
    gather_hot_words,
)

_DAY_MS = 86_400_000


class RawEncoding(StrEnum):
    PCM_S16LE = "pcm_s16le"
    PCM_F32LE = "pcm_f32le"
    MULAW = "mulaw"
    ALAW = "alaw"


def listen(
    source: Annotated[
        Path | None,
        typer.Argument(
            metavar="FILE",
            help="A file to play at real speed, or - for raw audio or WAV on stdin. "
            "Unset: stdin if it is a pipe or a file, else the microphone.",
        ),
    ] = None,
    url: Annotated[
        str,
        typer.Option("--url", envvar="MACAW_URL", metavar="URL", help="The Macaw server."),
    ] = "http://127.0.0.1:8000",
    api_key: ApiKey = None,
    language: Language = None,
    hot_words: HotWords = None,
    model: Model = None,
    sensitivity: Sensitivity = SensitivityName.NORMAL,
    device: Annotated[
        str | None, typer.Option(metavar="NAME", help="A microphone's name or number.")
    ] = None,
    rate: Annotated[int, typer.Option(metavar="HZ", help="Of raw audio on stdin.")] = 16_000,
    encoding: Annotated[
        RawEncoding, typer.Option(case_sensitive=False, help="Of raw audio on stdin.")
    ] = RawEncoding.PCM_S16LE,
    channels: Annotated[int, typer.Option(metavar="NUMBER", help="Of raw audio on stdin.")] = 1,
    hot_words_file: HotWordsFile = None,
    expect: Expect = None,
) -> None:
    """Print live text, a line for each turn, from a running server.

    On a terminal, text also shows while it is spoken. Ctrl-C finishes the last turn and stops.

    \b
    Examples:
      macaw listen --language en
      macaw listen talk.mp3 --url https://stt.example.com
      arecord -q -f S16_LE -r 48000 -t raw | macaw listen - --rate 48000
    """
    from macaw.cli.captions import show_captions
    from macaw.client import Client

    opened: AbstractContextManager[Feed]
    if source == STDIN or (source is None and device is None and _stdin_has_data()):
        opened = nullcontext(stdin_feed(rate, encoding, channels))
    else:
        opened = file_feed(source) if source else microphone_feed(device)
    chosen: dict[str, Any] = {
        "model": model,
        "language": language,
        "hot_words": gather_hot_words(hot_words, hot_words_file),
        "expect": gather_expected(expect),
    }
    with opened as feed:
        session = Client(url, api_key).live(
            input_sample_rate=feed.rate,
            input_encoding=feed.encoding,
            input_channels=feed.channels,
            vad_sensitivity=sensitivity,
            enable_partial_transcripts=sys.stderr.isatty(),
            hold_timeout_ms=_DAY_MS,
            **{name: value for name, value in chosen.items() if value},
        )
        show_captions(session, feed.chunks, shows_match=bool(chosen["expect"]))


def _stdin_has_data() -> bool:
    """A terminal and /dev/null are both character devices."""
    return not stat.S_ISCHR(os.fstat(sys.stdin.fileno()).st_mode)
