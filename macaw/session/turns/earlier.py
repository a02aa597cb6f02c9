"""What a participant said last, which helps the engine to hear their next turn."""

from collections.abc import Sequence

from macaw.audio import SAMPLE_RATE, Audio
from macaw.engine import EarlierTurn, Result
from macaw.session.config import SessionConfig

MAX_EARLIER_S = 6
CONTEXT_CHARS = 200


class EarlierSpeech:
    """Holds only while the model and the language stay the same."""

    def __init__(self) -> None:
        self._turns: tuple[EarlierTurn, ...] = ()
        self._text = ""
        self._heard_under: object = None

    def turns(self, config: SessionConfig) -> tuple[EarlierTurn, ...]:
        return self._turns if self._heard_under == _hearing(config) else ()

    def text(self, config: SessionConfig) -> str:
        return self._text if self._heard_under == _hearing(config) else ""

    def add(
        self, parts: Sequence[EarlierTurn], result: Result, config: SessionConfig, was_cut: bool
    ) -> None:
        turns = [turn for turn in self.turns(config) if turn.language == result.language]
        room = MAX_EARLIER_S * SAMPLE_RATE
        turns += [part for part in parts if len(part.audio) <= room]
        if was_cut and len(parts[-1].audio) > room:
            turns.clear()  # The next turn goes on in mid-sentence, so the text is the better guide.
        while sum(len(turn.audio) for turn in turns) > room:
            del turns[0]
        self._turns, self._text = tuple(turns), result.text[-CONTEXT_CHARS:].strip()
        self._heard_under = _hearing(config)


def as_earlier(audio: Audio, result: Result) -> EarlierTurn:
    return EarlierTurn(audio, result.text, result.confidence, result.language)


def _hearing(config: SessionConfig) -> object:
    return config.model, config.language, config.languages, config.script
