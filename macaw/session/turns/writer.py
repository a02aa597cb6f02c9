"""Passes the text of a session's turns through the text stages, on its way into events."""

from collections.abc import Callable
from dataclasses import replace

from macaw.protocol.events import FinalTranscript
from macaw.session.config import SessionConfig
from macaw.session.turns.turn import Turn
from macaw.text.options import TextOptions
from macaw.text.spacing import split_words
from macaw.text.stages import TextChain
from macaw.text.transcript import Segment, Transcript


class TextWriter:
    """One for all participants, since one of them may read back what another has said."""

    def __init__(self, current_config: Callable[[], SessionConfig]) -> None:
        self._current_config = current_config
        self._chain = TextChain()

    def final(self, turn: Turn, heard: Transcript, may_go_on: bool = False) -> FinalTranscript:
        write = self._chain.preview if may_go_on else self._chain.apply
        final = turn.final_event(write(heard, self._options(turn)))
        if (client_id := turn.config.match_revealed_to) is None or final.match == heard.match:
            return final
        slots = None if heard.slots is None else dict(heard.slots)
        clear = replace(
            final, match=heard.match, match_confidence=heard.match_confidence, slots=slots
        )
        return replace(final, revealed=(client_id, clear))

    def partial(self, turn: Turn, heard: Segment, stable_text: str) -> tuple[str, str]:
        """The text and the stable text to send. Words that were sent as stable never change."""
        options = self._options(turn)
        if not options.changes_text:
            return heard.text, stable_text
        text, stable_text = self._chain.partial(heard, stable_text, options)
        sent = split_words(turn.sent_partial[1])
        text, stable_text = (
            "".join(sent + split_words(each)[len(sent) :]).strip() for each in (text, stable_text)
        )
        return text, stable_text

    def _options(self, turn: Turn) -> TextOptions:
        """A turn keeps the settings that it began with, but more redaction holds at once."""
        return turn.config.text.also_redacting(self._current_config().redact)
