"""Keeps the finals of a live session as a subtitle file."""

from dataclasses import replace
from pathlib import Path

from macaw.batch.subtitles import to_srt, to_vtt
from macaw.errors import InvalidInputError
from macaw.protocol import events
from macaw.protocol.states import State
from macaw.text.transcript import Segment
from macaw.text.words import Word, estimate_words, shifted


class SubtitleFile:
    def __init__(self, path: Path) -> None:
        """A place that cannot be written is refused now, and not after the talk."""
        if path.suffix.lower() not in (".srt", ".vtt"):
            raise InvalidInputError(f"--output {path}: name a .srt or a .vtt file")
        path.parent.mkdir(parents=True, exist_ok=True)
        was_there = path.exists()
        path.open("a").close()
        if not was_there:
            path.resolve().unlink()
        self._path = path
        self._turns: list[tuple[str, Segment]] = []
        self._offset_ms = 0

    def note(self, event: events.Event) -> None:
        match event:
            case events.SessionCreated():  # Times count from when we came.
                self._offset_ms = -event.timestamp_ms
            case events.StateChanged(State.CLOSED):  # A viewer stays for the room's next session.
                self._offset_ms += event.timestamp_ms
            case events.FinalTranscript() if event.text:
                offset_ms = max(self._offset_ms, -event.start_ms)
                self._turns.append((event.participant_id, _segment(event, offset_ms / 1000)))

    def save(self) -> None:
        turns = sorted(self._turns, key=lambda turn: turn[1].start_s)
        has_several = len({name for name, _ in turns}) > 1
        segments = [_named(each, name) if has_several else each for name, each in turns]
        write = to_srt if self._path.suffix.lower() == ".srt" else to_vtt
        self._path.write_text(write(segments), encoding="utf-8")


def _segment(final: events.FinalTranscript, offset_s: float) -> Segment:
    start_s, end_s = final.start_ms / 1000, final.end_ms / 1000
    words = _words(final) or estimate_words(final.text, [(start_s, end_s)], final.confidence)
    return Segment(
        start_s + offset_s,
        end_s + offset_s,
        final.text,
        tuple(shifted(words, offset_s)),
        speaker=final.speaker,
        language=final.language,
    )


def _words(final: events.FinalTranscript) -> list[Word]:
    """The wire's words lack their spaces, and only the text shows which of them had one."""
    words, rest = [], final.text
    for each in final.words or ():
        before, found, rest = rest.partition(each.word or " ")
        if not found:
            return []
        words.append(Word(before + found, each.start_ms / 1000, each.end_ms / 1000, 1.0))
    return [] if rest else words


def _named(segment: Segment, participant_id: str) -> Segment:
    name = None if participant_id == events.DEFAULT_PARTICIPANT else participant_id
    return replace(segment, speaker=" ".join(filter(None, (name, segment.speaker))) or None)
