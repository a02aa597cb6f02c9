"""Options that several commands share."""

from dataclasses import dataclass, field
from enum import StrEnum
from pathlib import Path
from typing import Annotated, Any

import typer

from macaw.batch.subtitles.style import CHARS_PER_SECOND, LINE_COUNTS, LINE_WIDTHS
from macaw.cli.destinations import Format
from macaw.errors import InvalidInputError
from macaw.protocol.labels import MAX_SPEAKERS
from macaw.text.examples import read_examples
from macaw.text.files import read_list
from macaw.text.lists import ALL_SEPARATORS, split_list
from macaw.text.options import PII_KINDS, TextOptions, parse_redact, parse_replace
from macaw.text.phrases import hot_word_list


class SensitivityName(StrEnum):
    """Named again here, because importing `macaw.vad` takes longer than `--help` may."""

    HIGH = "high"
    NORMAL = "normal"
    LOW = "low"


class SpeakerLabelsName(StrEnum):
    EVERY_CUE = "every_cue"
    CHANGES = "changes"


def _check_key(key: str | None) -> str | None:
    """The HTTP library would refuse such a key too, but would quote it in its message."""
    key = key and key.strip()
    if key and not (key.isascii() and key.isprintable()):
        raise InvalidInputError("the API key holds a character that no key has: copy it again")
    return key


Model = Annotated[
    str | None, typer.Option(metavar="NAME", help="A model to use in place of the default one.")
]
Language = Annotated[
    str | None,
    typer.Option(
        "--language",
        "-l",
        metavar="CODE",
        help="The language, such as en or fr. By default it is detected.",
    ),
]
Languages = Annotated[
    list[str] | None,
    typer.Option(metavar="CODES", help="The languages that may be detected, such as en,es."),
]
HotWords = Annotated[
    list[str] | None,
    typer.Option(metavar="WORDS", help="Names and terms to favour, separated by commas."),
]
HotWordsFile = Annotated[
    list[Path] | None,
    typer.Option(metavar="PATH", help="A file of names and terms to favour."),
]
ExamplesFile = Annotated[
    Path | None,
    typer.Option(metavar="PATH", help="A text, SRT or VTT file of sentences like those said."),
]
Expect = Annotated[
    list[str] | None,
    typer.Option(
        metavar="ANSWERS", help="Answers to listen for, separated by commas, or `digits`."
    ),
]
Sensitivity = Annotated[
    SensitivityName,
    typer.Option(case_sensitive=False, help="How readily a sound counts as speech."),
]
Prompt = Annotated[
    str,
    typer.Option(metavar="TEXT", help="Text that gives the model context, or a style to follow."),
]
Translate = Annotated[bool, typer.Option("--translate", help="Translate the speech into English.")]
SplitChannels = Annotated[
    bool, typer.Option("--split-channels", help="Take each channel as a speaker.")
]
Diarize = Annotated[bool, typer.Option("--diarize", help="Tell speakers apart by their voices.")]
SpeakerCount = Annotated[
    int | None,
    typer.Option(
        min=1, max=MAX_SPEAKERS, metavar="NUMBER", help="How many voices there are. Sets --diarize."
    ),
]
KnownSpeakers = Annotated[
    list[str] | None,
    typer.Option(
        "--known-speaker",
        metavar="NAME=FILE",
        help="Name the voice that is heard alone in FILE. Repeat it for each. Sets --diarize.",
    ),
]
SmartFormat = Annotated[
    bool,
    typer.Option(
        "--smart-format", help="Write numbers, dates and other values in a standard form."
    ),
]
Numerals = Annotated[bool, typer.Option("--numerals", help="Write every number in figures.")]
Redact = Annotated[
    list[str] | None,
    typer.Option(metavar="KINDS", help=f"The secrets to mask: pci, pii, {', '.join(PII_KINDS)}."),
]
Replace = Annotated[
    list[str] | None,
    typer.Option(metavar="PHRASE=NEW", help="Write NEW for PHRASE. Repeat it for each."),
]
ProfanityFilter = Annotated[bool, typer.Option("--profanity-filter", help="Mask swear words.")]
SessionSettings = Annotated[
    list[str] | None,
    typer.Option(
        "--set",
        metavar="NAME=VALUE",
        help="Any setting of a live session, such as max_turn_silence_ms=1500. It may be repeated.",
    ),
]
AudioTrack = Annotated[
    str | None,
    typer.Option(metavar="NUMBER", help="The sound track, from 0. `all` makes each one a speaker."),
]
MaxLineWidth = Annotated[
    int | None,
    typer.Option(
        min=LINE_WIDTHS[0],
        max=LINE_WIDTHS[1],
        metavar="COLUMNS",
        help="The width of a subtitle's lines: 42 if unset.",
    ),
]
MaxLineCount = Annotated[
    int | None,
    typer.Option(
        min=LINE_COUNTS[0],
        max=LINE_COUNTS[1],
        metavar="NUMBER",
        help="The most lines in one subtitle: 2 if unset.",
    ),
]
MaxCharsPerSecond = Annotated[
    float | None,
    typer.Option(
        min=CHARS_PER_SECOND[0],
        max=CHARS_PER_SECOND[1],
        metavar="NUMBER",
        help="The reading speed that subtitles aim for: 17 if unset.",
    ),
]
SpeakerLabels = Annotated[
    SpeakerLabelsName | None,
    typer.Option(case_sensitive=False, help="Which subtitles name their speaker: all if unset."),
]
Url = Annotated[
    str | None,
    typer.Option("--url", envvar="MACAW_URL", metavar="URL", help="Use this Macaw server."),
]
ApiKey = Annotated[
    str | None,
    typer.Option(
        envvar="MACAW_API_KEY", metavar="KEY", callback=_check_key, help="The server's key."
    ),
]


def split_each(
    values: list[str] | None, option: str, separators: str = ALL_SEPARATORS
) -> list[str]:
    """The entries of an option that holds a list, and may be repeated."""
    return [entry for value in values or () for entry in split_list(value, option, separators)]


def gather_hot_words(
    values: list[str] | None, files: list[Path] | None, language_tag: str | None = None
) -> tuple[str, ...]:
    tag = language_tag or "auto"
    listed = (term for path in files or () for term in read_list(path, language_tag=tag))
    return hot_word_list([*split_each(values, "--hot-words", ","), *listed])


def gather_examples(path: Path | None, language_tag: str | None) -> tuple[str, ...] | None:
    if path is None:
        return None
    if not (examples := read_examples(path, language_tag or "auto")):
        raise InvalidInputError(f"{path}: holds no sentences")
    return examples


def gather_languages(values: list[str] | None) -> tuple[str, ...]:
    return tuple(split_each(values, "--languages"))


def gather_text_options(
    smart_format: bool,
    numerals: bool,
    redact: list[str] | None,
    replace: list[str] | None,
    profanity_filter: bool,
) -> TextOptions:
    if not all("=" in each for each in replace or ()):
        raise InvalidInputError('--replace takes PHRASE=NEW, such as "ma caw=Macaw"')
    pairs = parse_replace(dict(each.partition("=")[::2] for each in replace or ()))
    kinds = parse_redact(split_each(redact, "--redact"))
    if redact and not kinds:  # As from a shell variable that is not set.
        raise InvalidInputError("--redact is empty: name what to mask, such as pci")
    return TextOptions(smart_format, numerals, kinds, pairs, profanity_filter)


def gather_subtitle_fields(
    width: int | None, count: int | None, speed: float | None, labels: SpeakerLabelsName | None
) -> dict[str, Any]:
    names = "max_line_width", "max_line_count", "max_chars_per_second", "speaker_labels"
    values = width, count, speed, labels and labels.value
    return {name: value for name, value in zip(names, values, strict=True) if value}


@dataclass(frozen=True)
class TranscribeFlags:
    """What `macaw transcribe` asks for, whether the model runs here or on a server."""

    format: Format
    model: str | None
    language: str | None
    prompt: str
    hot_words: tuple[str, ...]
    sensitivity: SensitivityName
    translate: bool
    split_channels: bool
    expect: Any = ()
    """As a client writes it."""
    reveal_match: bool = False
    audio_track: str | None = None
    diarize: bool = False
    speaker_count: int | None = None
    languages: tuple[str, ...] = ()
    known_speakers: dict[str, bytes] = field(default_factory=dict)
    text: TextOptions = field(default_factory=TextOptions)
    subtitles: dict[str, Any] = field(default_factory=dict)
    script: str | None = None
    examples: tuple[str, ...] | None = None

    @property
    def fields(self) -> dict[str, Any]:
        """As the client's keywords, for an upload or a job. The format is not among them."""
        return {
            "translate": self.translate,
            "model": self.model,
            "language": self.language,
            "languages": self.languages,
            "known_speakers": self.known_speakers,
            "prompt": self.prompt or None,
            "hot_words": self.hot_words,
            "expect": self.expect,
            "reveal_match": self.reveal_match or None,
            "audio_track": self.audio_track,
            "vad_sensitivity": self.sensitivity.value,
            "split_channels": self.split_channels,
            "diarize": self.diarize or None,
            "speaker_count": self.speaker_count,
            **({"examples": self.examples} if self.examples else {}),
            **self.text.chosen,
            **self.subtitles,
            **({} if self.script is None else {"text": self.script}),
        }

    @property
    def word_timestamps(self) -> bool:
        return self.format is Format.VERBOSE_JSON
