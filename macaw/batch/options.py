"""What a caller can ask of a file's transcription."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Literal, NamedTuple, Self

from macaw.audio import TrackChoice
from macaw.batch.subtitles import SubtitleStyle
from macaw.batch.windows import Window
from macaw.engine import Expectation, Task
from macaw.text.languages import parse_language, parse_languages, subtags_of
from macaw.text.options import TextOptions
from macaw.vad import PRE_ROLL_MS, VADConfig

ResponseFormat = Literal["json", "text", "srt", "vtt", "verbose_json", "diarized_json"]


class KnownSpeaker(NamedTuple):
    name: str
    speech: tuple[Window, ...]


@dataclass(frozen=True)
class TranscriptionOptions:
    task: Task = "transcribe"
    language: str | None = None
    languages: tuple[str, ...] = ()
    """Limits detection, when `language` is None."""
    prompt: str = ""
    hot_words: tuple[str, ...] = ()
    temperature: float = 0.0
    response_format: ResponseFormat = "json"
    word_timestamps: bool = False
    segment_timestamps: bool = True
    """These two choose what `verbose_json` lists."""
    logprobs: bool = False
    split_channels: bool = False
    cancel_echo: bool = True
    mixes_channels: bool = False
    """The channels have proved to be one sound, so `diarized_json` does not take them apart."""
    vad: VADConfig = field(default_factory=VADConfig)
    pre_roll_ms: int = PRE_ROLL_MS
    expect: Expectation = ()
    text: TextOptions = field(default_factory=TextOptions)
    audio_track: TrackChoice = None
    diarize: bool = False
    """Tell speakers apart by voice, within each channel or track that is transcribed apart."""
    speaker_count: int | None = None
    known_speakers: tuple[KnownSpeaker, ...] = ()
    tag: str | None = None
    """The client's own name for the file, for the log."""
    subtitles: SubtitleStyle = field(default_factory=SubtitleStyle)
    script: str | None = None
    """A transcript or subtitles, as saved. Its words get times, and stand for those heard."""
    examples: tuple[str, ...] | None = None
    """None stands for the server's."""
    reveal_match: bool = False

    def with_languages(self, tag: str | None, candidate_tags: Sequence[str] = ()) -> Self:
        """From tags as clients write them, such as `zh-TW`."""
        language, languages = parse_language(tag), parse_languages(candidate_tags)
        text = replace(self.text, **subtags_of([tag] if language else candidate_tags))
        return replace(self, language=language, languages=languages, text=text)

    @property
    def by_channel(self) -> bool:
        is_diarized = self.response_format == "diarized_json"
        is_diarized &= not (self.diarize or self.mixes_channels)
        return self.split_channels or (is_diarized and self.audio_track != "all")

    @property
    def has_speakers(self) -> bool:
        """Each voice is one, or else each channel, or else each track."""
        return self.diarize or self.by_channel or self.mixes_channels or self.audio_track == "all"

    @property
    def tracks(self) -> TrackChoice:
        return "all" if self.audio_track is None and self.by_channel else self.audio_track

    @property
    def needs_times(self) -> bool:
        """Word times cost the engine an alignment, which plain text can do without."""
        is_plain = self.response_format in ("json", "text") and not self.word_timestamps
        return self.has_speakers or self.text.smart_format or not is_plain
