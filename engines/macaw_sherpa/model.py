"""What the kinds of model share."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from macaw.engine import SAMPLE_RATE, Pass, Request
from macaw_sherpa.config import Config

Samples = NDArray[np.float32]


class Model(ABC):
    takes_hot_words = False
    least_tokens = 1
    longest_pass_s = float("inf")

    @abstractmethod
    def __init__(self, graphs: Sequence[Path], tokens: Path, config: Config, threads: int) -> None:
        """`graphs` are in the order of the model's layout."""

    @abstractmethod
    def decode(self, request: Request) -> Pass: ...


def recognize(recognizer: Any, audio: Samples, hot_words: str | None = None) -> Any:
    """The library ends the process if any model but a transducer is given `hot_words`."""
    stream = recognizer.create_stream(hot_words)
    stream.accept_waveform(SAMPLE_RATE, audio)
    recognizer.decode_stream(stream)
    return stream.result
