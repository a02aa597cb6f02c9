"""The fields of an upload: how clients spell them, what they may hold, and what they ask for."""

import json
import re
from typing import Annotated, Any, ClassVar, Literal, Self, get_origin

from pydantic import BeforeValidator, Field, ValidationError

from macaw.audio import parse_track
from macaw.batch.options import ResponseFormat, TranscriptionOptions
from macaw.engine import Expectation, Task
from macaw.errors import InvalidInputError, TooLargeError
from macaw.protocol.labels import MAX_SPEAKERS
from macaw.server.common.errors import invalid_field
from macaw.server.common.json_shape import parse_json
from macaw.server.common.multipart import Fields
from macaw.server.dialects.openai.bracketed import object_of_parts
from macaw.server.dialects.openai.subtitles import SubtitleFields
from macaw.text.examples import parse_examples
from macaw.text.expected.options import parse_expect
from macaw.text.lines import MAX_TAG_CHARS, TAG_PATTERN
from macaw.text.lists import UPLOAD_SEPARATORS, split_lines, split_list
from macaw.text.options import MAX_REPLACEMENTS, TextOptions, parse_redact, parse_replace
from macaw.text.phrases import MAX_ANSWERS, MAX_HOT_WORDS, hot_word_list
from macaw.vad import PRE_ROLL_MS, Sensitivity, VADConfig

_AnyCase = BeforeValidator(str.lower)
_CHUNKING = "chunking_strategy"
_LONG_LISTS = ("keywords", "expect", "examples", "known_speaker_references")
_FIELDS_WITH_OWN_LIMITS = (*_LONG_LISTS, "hot_words", "replace")
_LISTS_OF_WHOLE_PARTS = (*_LONG_LISTS, "known_speaker_names")
# Parsing JSON or splitting a list holds the interpreter's lock, even in a thread.
_MAX_SEPARATORS = 10 * MAX_HOT_WORDS
_PAIR = re.compile(r"replace\[(.+)\]")
_INDEX = re.compile(r"\[\d{0,6}\]$")


class TranslationForm(SubtitleFields):
    task: ClassVar[Task] = "translate"

    model: str = Field("", description="A name from /v1/models, or one of OpenAI's for the default")
    language: str = Field("", description="What is spoken, such as `en`; empty or `auto` detects")
    languages: list[str] = Field([], description="The languages that detection may choose from")
    prompt: str = Field("", description="Context, such as the text before or a style to follow")
    hot_words: list[str] = Field([], description="Words and phrases to favour, comma-separated")
    keywords: list[str] = Field([], description="As `hot_words`, but one whole phrase a part")
    examples: list[str] = Field([], description="Sentences like those that are said, one a line")
    expect: list[str] = Field([], description="Phrases, `digits`, or a kind or a grammar as JSON")
    reveal_match: bool = Field(False, description="With `redact`: give `match` in the clear")
    response_format: Annotated[Literal["json", "text", "srt", "vtt", "verbose_json"], _AnyCase] = (
        "json"
    )
    temperature: float = Field(0, ge=0, le=1, description="Of the first attempt at each piece")
    timestamp_granularities: list[Annotated[Literal["word", "segment"], _AnyCase]] = Field(
        [], description="What `verbose_json` lists; by default, segments"
    )
    include: list[Annotated[Literal["logprobs"], _AnyCase]] = Field(
        [], description="`logprobs` adds each token's to `json` and to streamed events"
    )
    smart_format: bool = Field(False, description="Write each value one way, and list `entities`")
    numerals: bool = Field(False, description="Write every number in figures")
    redact: list[str] = Field([], description="What to mask: `pci`, `pii`, `numbers` and others")
    replace: str = Field("", description="A JSON object of phrases, and what to write instead")
    profanity_filter: bool = Field(False, description="Mask swear words")
    tag: str = Field(
        "",
        max_length=MAX_TAG_CHARS,
        pattern=TAG_PATTERN,
        description="Your own name for the file, which the log repeats",
    )
    stream: bool = Field(False, description="Send server-sent events as the work goes on")
    progress: bool = Field(False, description="Send only progress as events, and then the reply")
    split_channels: bool = Field(False, description="Transcribe each channel as a speaker")
    cancel_echo: bool = Field(True, description="Leave out what one channel holds of another")
    diarize: bool = Field(False, description="Tell speakers apart by their voices")
    speaker_count: int | None = Field(
        None, ge=1, le=MAX_SPEAKERS, description="How many voices there are, if that is known"
    )
    known_speaker_names: list[str] = Field([], description="Names for voices; sets `diarize`")
    known_speaker_references: list[str] = Field(
        [], description="For each name, some seconds of that voice as a base64 data URL"
    )
    audio_track: str = Field(
        "", description="Which sound track, from 0; `all` makes each a speaker"
    )
    vad_sensitivity: Annotated[Literal["high", "normal", "low"], _AnyCase] = Field(
        "normal", description="`high` finds quieter speech; `low` ignores more noise"
    )
    chunking_strategy: Annotated[Literal["auto", "server_vad"], _AnyCase] = Field(
        "auto", description="Files are always cut by VAD; the next three fields tune it"
    )
    threshold: float = Field(
        0.5,
        ge=0,
        le=1,
        alias=f"{_CHUNKING}[threshold]",
        description="The speech probability that counts as speech; replaces the sensitivity's",
    )
    prefix_padding_ms: int = Field(
        PRE_ROLL_MS, ge=0, le=5000, alias=f"{_CHUNKING}[prefix_padding_ms]"
    )
    silence_duration_ms: int = Field(
        VADConfig.min_silence_duration_ms,
        ge=0,
        le=30_000,
        alias=f"{_CHUNKING}[silence_duration_ms]",
    )

    @classmethod
    def parse(cls, fields: Fields, max_text_chars: int) -> Self:
        """Unknown parts are ignored, as newer clients send more, and empty ones count as absent."""
        given = _normalise(fields, max_text_chars)
        values: dict[str, Any] = {}
        for name, field in cls.model_fields.items():
            name = field.alias or name
            if not (texts := given.get(name)):
                continue
            _check_size(name, texts, max_text_chars)
            if get_origin(field.annotation) is not list:
                values[name] = texts[-1]
            else:
                values[name] = texts if name in _LISTS_OF_WHOLE_PARTS else _items(name, texts)
        try:
            return cls.model_validate(values)
        except ValidationError as error:
            raise invalid_field(error.errors()[0]) from None

    def options(self) -> TranscriptionOptions:
        response_format: ResponseFormat = self.response_format
        granularities = self.timestamp_granularities or ["segment"]
        if "word" in granularities and response_format not in ("json", "verbose_json"):
            message = "word timestamps need response_format=verbose_json or json"
            raise InvalidInputError(message, "invalid_value", "timestamp_granularities")
        if self.include and response_format != "json" and not self.stream:
            message = "logprobs need response_format=json, or stream=true"
            raise InvalidInputError(message, "invalid_value", "include")
        return TranscriptionOptions(
            task=self.task,
            prompt=self.prompt,
            hot_words=hot_word_list(self.hot_words + self.keywords),
            examples=_examples(self.examples),
            temperature=self.temperature,
            response_format=response_format,
            word_timestamps="word" in granularities,
            segment_timestamps="segment" in granularities,
            logprobs="logprobs" in self.include,
            split_channels=self.split_channels,
            cancel_echo=self.cancel_echo,
            diarize=self.diarize,
            speaker_count=self.speaker_count,
            tag=self.tag or None,
            subtitles=self.style(),
            vad=VADConfig(
                Sensitivity(self.vad_sensitivity),
                min_silence_duration_ms=self.silence_duration_ms,
                speech_threshold=self.threshold if "threshold" in self.model_fields_set else None,
            ),
            pre_roll_ms=self.prefix_padding_ms,
            audio_track=parse_track(self.audio_track),
            expect=_expectation(self.expect),
            reveal_match=self.reveal_match,
            text=TextOptions(
                self.smart_format,
                self.numerals,
                parse_redact(self.redact),
                parse_replace(_json(self.replace or "{}")),
                self.profanity_filter,
            ),
        ).with_languages(self.language, self.languages)


class TranscriptionForm(TranslationForm):
    task: ClassVar[Task] = "transcribe"

    response_format: Annotated[ResponseFormat, _AnyCase] = Field(  # type: ignore[assignment]
        "json",
        description="`diarized_json` labels speakers: by voice in a mono file, or else by channel",
    )


def _check_size(name: str, texts: list[str], max_text_chars: int) -> None:
    if name not in _FIELDS_WITH_OWN_LIMITS and sum(map(len, texts)) > max_text_chars:
        raise TooLargeError(f"{name} is longer than {max_text_chars} characters", param=name)
    marks = "" if name == "known_speaker_references" else ",\n\uff0c\r[{"
    if sum(text.count(mark) for text in texts for mark in marks) > _MAX_SEPARATORS:
        limit = {"expect": MAX_ANSWERS, "replace": MAX_REPLACEMENTS}.get(name, MAX_HOT_WORDS)
        message = f"{name} has over {_MAX_SEPARATORS:,} entries, and the limit is {limit:,}"
        raise TooLargeError(message, param=name)


def _normalise(fields: Fields, max_text_chars: int) -> Fields:
    """`name`, `name[]` and `name[0]` are one list, and an object may come as JSON in one part."""
    given: Fields = {}
    for name, texts in fields.items():
        if _INDEX.sub("", name) == "expect" != name:  # Whole phrases, even a lone `digits`.
            texts = list(map(_as_array, texts))
        name = _INDEX.sub("", name).replace(f"{_CHUNKING}[type]", _CHUNKING)
        given.setdefault(name, []).extend(filter(None, map(str.strip, texts)))
    # The OpenAI SDK sends an object of `extra_body` as a part for each of its keys.
    if pairs := {m[1]: texts[-1] for name, texts in fields.items() if (m := _PAIR.fullmatch(name))}:
        given["replace"] = [json.dumps(parse_replace(pairs))]
    if expected := object_of_parts("expect", fields):
        given["expect"] = [json.dumps(expected)]
    _check_size(_CHUNKING, given.get(_CHUNKING, []), max_text_chars)
    if isinstance(strategy := _json((given.get(_CHUNKING) or [""])[-1]), dict):
        given[_CHUNKING] = [_plain(strategy.pop("type", "auto"))]
        given |= {f"{_CHUNKING}[{k}]": [_plain(v)] for k, v in strategy.items() if v is not None}
    return {name: texts for name, texts in given.items() if texts}


def _items(name: str, texts: list[str]) -> list[str]:
    return [item for text in texts for item in split_list(text, name, UPLOAD_SEPARATORS)]


def _expectation(texts: list[str]) -> Expectation:
    """A lone part is `digits`, a list or an object. Of several, each is an array or a phrase."""
    if len(texts) == 1 and texts[0].startswith("{"):
        try:
            return parse_expect(parse_json(texts[0]))
        except InvalidInputError as error:
            error.param = "expect"
            raise
    if len(texts) == 1 and texts[0].strip('"').lower() == "digits":
        return "digits"
    return parse_expect(_items("expect", texts if len(texts) == 1 else list(map(_as_array, texts))))


def _examples(texts: list[str]) -> tuple[str, ...] | None:
    sentences = [line for text in texts for line in split_lines(text, "examples")]
    return parse_examples(sentences) if texts else None


def _as_array(text: str) -> str:
    return text if text.lstrip().startswith(("[", "{")) else json.dumps([text], ensure_ascii=False)


def _json(text: str) -> Any:
    try:
        return json.loads(text, parse_int=str)  # Long integers are slow to convert.
    except (ValueError, RecursionError):
        return None


def _plain(value: Any) -> str:
    """JSON can spell half a surrogate pair, which nothing further on could encode."""
    return str(value).encode(errors="replace").decode()
