"""A participant's last few seconds of speech, which help the engine with their next turn."""

from collections.abc import Sequence

from macaw.audio import SAMPLE_RATE, Audio
from macaw.engine import EarlierTurn, Result

MAX_RECENT_S = 6
CONTEXT_CHARS = 200


class RecentSpeech:
    def __init__(self) -> None:
        self.turns: tuple[EarlierTurn, ...] = ()
        self.text = ""
        self.language: str | None = None

    def add(self, parts: Sequence[EarlierTurn], result: Result, was_cut: bool) -> None:
        turns = [t for t in self.turns if t.language == result.language and not t.was_cut]
        room = MAX_RECENT_S * SAMPLE_RATE
        turns += [part for part in parts if len(part.audio) <= room]
        if parts[-1].was_cut:
            del turns[:-1]
        elif was_cut and len(parts[-1].audio) > room:
            turns.clear()  # The next turn goes on in mid-sentence, so the text is the better guide.
        while sum(len(turn.audio) for turn in turns) > room:
            del turns[0]
        self.turns, self.text = tuple(turns), result.text[-CONTEXT_CHARS:].strip()
        self.language = result.language


def as_earlier(audio: Audio, result: Result) -> EarlierTurn:
    return EarlierTurn(audio, result.text, result.confidence, result.language)
