"""What a caller can ask of a file's transcription."""

from dataclasses import dataclass, field
from typing import Literal

from macaw.engine import Expectation, Task
from macaw.vad import PRE_ROLL_MS, VADConfig

ResponseFormat = Literal["json", "text", "srt", "vtt", "verbose_json", "diarized_json"]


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
    vad: VADConfig = field(default_factory=VADConfig)
    pre_roll_ms: int = PRE_ROLL_MS
    expect: Expectation = ()
    script: str | None = None
    """As `Request.script`."""

    @property
    def by_channel(self) -> bool:
        return self.split_channels or self.response_format == "diarized_json"

    @property
    def needs_times(self) -> bool:
        """Word times cost the engine an alignment, which plain text can do without."""
        return self.by_channel or self.response_format not in ("json", "text")
