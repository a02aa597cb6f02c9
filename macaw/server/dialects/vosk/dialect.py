"""Vosk's frames. Each but `config` gets exactly one reply, in order, and nothing else is sent."""

import logging
from collections import deque
from collections.abc import Iterable, Iterator
from dataclasses import asdict
from enum import Enum, auto
from itertools import takewhile
from types import MappingProxyType
from typing import Any

from macaw.errors import InvalidInputError
from macaw.protocol import commands, events
from macaw.server.common.json_shape import parse_json
from macaw.server.live.dialect import Dialect, Message
from macaw.server.live.transport import POLICY_VIOLATION, close_text
from macaw.session.config import DAY_MS
from macaw.text.spacing import join_texts

logger = logging.getLogger(__name__)

_REFUSED = "refused"
_UNKNOWN_WORD = "[unk]"


class _Ask(Enum):
    AUDIO = auto()
    RESET = auto()
    EOF = auto()


class VoskDialect(Dialect):
    # These modules do not open the socket again after a long silence.
    opening_changes = MappingProxyType({"hold_timeout_ms": DAY_MS})

    def __init__(self) -> None:
        self.close_frames: dict[str, tuple[int, str]] = {}
        """Where a refusal's cause goes, since no message can carry it."""
        self._unanswered: deque[_Ask] = deque()
        self._finals: deque[events.FinalTranscript] = deque()
        self._partial = ""
        self._cut_short: events.FinalTranscript | None = None
        self._has_warned = False

    def read(self, frame: str | bytes) -> Iterator[commands.Command]:
        if isinstance(frame, bytes):
            yield commands.AppendAudio(frame)
            self._unanswered.append(_Ask.AUDIO)
        else:
            try:
                yield self._command(parse_json(frame))
            except InvalidInputError as error:
                self._refuse(error.message)
        if self.close_frames:
            yield commands.Cancel(_REFUSED)

    def acknowledge(self) -> Iterable[Message]:
        replies = []
        while self._unanswered and (reply := self._reply(self._unanswered[0])):
            self._unanswered.popleft()
            replies.append(reply)
        return replies

    def write(self, event: events.Event, seq: int) -> Iterable[Message]:
        match event:
            case events.PartialTranscript():
                self._partial = event.text
            case events.FinalTranscript():
                self._partial = ""
                if events.CUT_SHORT in (event.warnings or ()):
                    self._cut_short = event
                elif event.text or event.reason == "commit":
                    self._finals.append(event)
            case events.Error(segment_id=None):
                self._refuse(event.message)
            case events.Error():
                logger.warning("a turn of a Vosk stream failed", extra={"cause": event.message})
            case events.SessionClosed():
                return [*self._last_replies()]
        return self.acknowledge()

    def _last_replies(self) -> Iterator[Message]:
        is_owed = self._finals or _Ask.EOF in self._unanswered
        yield from [_result(self._finals)] if is_owed else self.acknowledge()
        if self._cut_short:  # A client would take any `text` for all that was said.
            yield {"partial": self._cut_short.text, "warnings": [asdict(events.CUT_SHORT)]}

    def _reply(self, ask: _Ask) -> Message | None:
        """None while the reply has to wait for a final."""
        count = len(list(takewhile(lambda final: final.reason != "commit", self._finals)))
        if ask is _Ask.AUDIO:
            return _result([self._finals.popleft()]) if count else {"partial": self._partial}
        if ask is _Ask.RESET and count < len(self._finals):
            return _result([self._finals.popleft() for _ in range(count + 1)])
        return None

    def _command(self, message: Any) -> commands.Command:
        match message:
            case {"config": dict(config)}:
                return commands.Configure(self._changes(config))
            case {"reset": 1}:
                self._unanswered.append(_Ask.RESET)
                return commands.Commit()
            case {"eof": 1}:
                self._unanswered.append(_Ask.EOF)
                return commands.Close()
        raise InvalidInputError(
            'a text frame must be {"config": {...}}, {"reset": 1} or {"eof": 1}'
        )

    def _changes(self, config: dict[str, Any]) -> dict[str, Any]:
        names = {"sample_rate": "input_sample_rate", "words": "word_timestamps"}
        changes = {setting: config.pop(name) for name, setting in names.items() if name in config}
        if "phrase_list" in config:
            if not isinstance(phrases := config.pop("phrase_list") or [], list):
                raise InvalidInputError("phrase_list must be a list of phrases")
            changes["expect"] = [phrase for phrase in phrases if phrase != _UNKNOWN_WORD]
        if any(config.values()) and not self._has_warned:
            self._has_warned = True
            ignored = ", ".join(config)[:200]
            logger.warning("ignoring part of a Vosk config", extra={"names": ignored})
        return changes

    def _refuse(self, cause: str) -> None:
        if not self.close_frames:
            logger.warning("closing a Vosk stream", extra={"cause": cause})
            self.close_frames[_REFUSED] = POLICY_VIOLATION, close_text(cause)


def _result(finals: Iterable[events.FinalTranscript]) -> Message:
    """Clients read only `text`, so that is the listed phrase wherever one was said."""
    result: Message = {"text": join_texts(final.match or final.text for final in finals)}
    words = [
        {
            "word": word.word,
            "start": word.start_ms / 1000,
            "end": word.end_ms / 1000,
            "conf": word.probability,
        }
        for final in finals
        for word in final.words or ()
    ]
    return result | {"result": words} if words else result
