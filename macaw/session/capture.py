"""The format of a capture: all that went into a session, and the finals that came out.

A capture is a file of JSON objects, one a line, each with a `type`. Released captures must keep
working, so a field may be added, but another change needs a new `VERSION`.

    capture         the first line: `version`, `session_id`, `started_at` and the `settings`
    join            a `client` with its `participant_id` and its `settings`
    audio, ...      one of `COMMANDS` from a `client`, with the command's fields
    detach, attach  the socket of a `client` has broken, or has resumed
    tick            `elapsed_s` of wall time, in which the `unread` clients could not send
    shutdown        the server stopped
    final           the fields of a `Final`
    end             the last line, unless the capture was cut off

`expect` is written as a client writes it. The grammar of `MACAW_WYOMING_SENTENCES_DIR` has no such
form, so `SERVERS_GRAMMAR` stands for it.
"""

import base64
import json
import math
from collections.abc import Mapping
from typing import Any, NamedTuple

from macaw.protocol import commands
from macaw.protocol.events import FinalTranscript
from macaw.text.expected.options import Guide

VERSION = 1
SUFFIX = ".capture"
SERVERS_GRAMMAR = {"from": "wyoming_sentences_dir"}
COMMANDS: dict[str, type[commands.Command]] = {
    "audio": commands.AppendAudio,
    "configure": commands.Configure,
    "leave": commands.Leave,
    "commit": commands.Commit,
    "press_key": commands.PressKey,
    "clear": commands.Clear,
    "continue": commands.Continue,
    "close": commands.Close,
    "cancel": commands.Cancel,
}
_TYPES = {kind: name for name, kind in COMMANDS.items()}

Entry = dict[str, Any]


class Final(NamedTuple):
    participant_id: str
    start_ms: int
    end_ms: int
    text: str
    match: str | None = None
    speaker: str | None = None

    @classmethod
    def of(cls, fields: Mapping[str, Any] | FinalTranscript) -> "Final":
        given = fields if isinstance(fields, Mapping) else vars(fields)
        return cls(*(given[name] for name in cls._fields))


def line_of(entry: Entry) -> bytes:
    """Raises a `TypeError` for a value that has no written form."""
    return json.dumps(entry, separators=(",", ":"), default=_as_written).encode() + b"\n"


def _as_written(value: object) -> Mapping[str, Any]:
    if not isinstance(value, Guide):
        raise TypeError(f"a {type(value).__name__} cannot be written")
    return dict(value.source) or SERVERS_GRAMMAR


def entry_of(command: commands.Command) -> Entry:
    entry = {name: value for name, value in vars(command).items() if value != math.inf}
    if isinstance(command, commands.AppendAudio):
        entry["data"] = base64.b64encode(command.data).decode()
    return {"type": _TYPES[type(command)], **entry}


def command_of(entry: Entry) -> commands.Command:
    kind = COMMANDS[entry["type"]]
    fields = {name: entry[name] for name in kind.__dataclass_fields__ if name in entry}
    if kind is commands.AppendAudio:
        fields["data"] = base64.b64decode(entry["data"], validate=True)
    return kind(**fields)
