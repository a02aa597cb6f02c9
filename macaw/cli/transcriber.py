"""What `macaw transcribe` asks for, whether the model runs here or on a server."""

from dataclasses import dataclass
from typing import BinaryIO, Protocol

from macaw.cli.destinations import Format
from macaw.cli.options import SensitivityName


@dataclass(frozen=True)
class Order:
    format: Format
    model: str | None
    language: str | None
    prompt: str
    hot_words: tuple[str, ...]
    sensitivity: SensitivityName
    translate: bool
    split_channels: bool

    @property
    def word_timestamps(self) -> bool:
        return self.format is Format.VERBOSE_JSON


class Transcriber(Protocol):
    def transcribe(self, file: BinaryIO, name: str) -> str:
        """The result in the ordered format. Shows progress on stderr under `name`."""

    def close(self) -> None: ...
