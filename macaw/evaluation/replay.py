"""Runs a captured session again on the session core, and compares its finals with the captured."""

import json
from collections.abc import Callable, Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any, NamedTuple

from macaw.errors import InvalidInputError
from macaw.protocol.commands import Configure
from macaw.protocol.events import FinalTranscript
from macaw.session.capture import COMMANDS, SERVERS_GRAMMAR, VERSION, Entry, Final, command_of
from macaw.session.client_input import ClientInput
from macaw.session.core import Session
from macaw.session.effects import Abandon, Decode, Purpose, Send
from macaw.session.environment import Environment
from macaw.text.expected.grammar import Grammar
from macaw.text.expected.options import parse_expect
from macaw.workers.scheduling.requests import DroppedError, Owner, Priority
from macaw.workers.scheduling.scheduler import Scheduler

MAX_FINAL_LAG_MS = 5000


class Difference(NamedTuple):
    captured: list[Final]
    replayed: list[Final]


def read_entries(path: Path) -> Iterator[Entry]:
    """The header comes first. A last line that was cut off is left out."""
    with path.open("rb") as file:
        header = _parsed(file.readline(64 << 20)) or {}
        match header:
            case {"type": "capture", "version": int(version)} if version > VERSION:
                raise InvalidInputError(f"{path}: is from a newer Macaw; upgrade this one")
            case {"type": "capture", "version": int(), "settings": {"model": str()}}:
                yield header
            case _:
                raise InvalidInputError(f"{path}: is not a capture from MACAW_CAPTURE_DIR")
        for number, line in enumerate(file, 2):
            if entry := _parsed(line):
                yield entry
            elif line.strip() and line.endswith(b"\n"):
                raise InvalidInputError(f"{path}: line {number} is damaged")


def _parsed(line: bytes) -> Entry | None:
    try:
        entry = json.loads(line)
    except (ValueError, RecursionError):
        return None
    return entry if isinstance(entry, dict) and isinstance(entry.get("type"), str) else None


class Replay:
    """Its `changes` replace those settings wherever the capture has them."""

    def __init__(
        self,
        environment: Environment,
        scheduler: Scheduler,
        header: Entry,
        changes: Mapping[str, Any],
        servers_grammar: Callable[[str | None], Grammar | None] = lambda language: None,
    ) -> None:
        self.captured: list[Final] = []
        self.replayed: list[Final] = []
        self.is_whole = False
        """Whether the capture goes on to the session's end."""
        self._catalog, self._scheduler, self._changes = environment.catalog, scheduler, changes
        self._servers_grammar = servers_grammar
        self._session = Session(environment, self._changed(header["settings"]), 0.0)
        self._clients: dict[int, ClientInput] = {}
        self._owner, self._now_s = Owner(), 0.0
        self._decodes: list[Decode] = []

    async def run(self, entries: Iterable[Entry]) -> None:
        was_cancelled = False
        for entry in entries:
            was_cancelled |= entry["type"] == "cancel"
            try:
                self._apply(entry)
            except (KeyError, TypeError, ValueError):
                raise InvalidInputError(
                    f"the capture has a damaged {entry['type'][:20]!r}"
                ) from None
            await self._settle()
        if was_cancelled or not self.is_whole:  # Its last turns may never have got their finals.
            end_ms = max((final.end_ms for final in self.captured), default=0)
            settled_ms = self._session.clock_ms - MAX_FINAL_LAG_MS
            self.replayed = [
                each for each in self.replayed if each.start_ms < end_ms or each.end_ms < settled_ms
            ]

    def _changed(self, captured: Mapping[str, Any]) -> dict[str, Any]:
        settings = {**captured, **self._changes}
        if (expect := settings.get("expect")) == SERVERS_GRAMMAR:
            settings["expect"] = self._servers_grammar(settings.get("language"))
            if settings["expect"] is None:
                advice = "set it as the server had it, or pass --set expect=null"
                message = f"this call had a grammar of MACAW_WYOMING_SENTENCES_DIR: {advice}"
                raise InvalidInputError(message)
        elif isinstance(expect, dict):  # As live: a session itself reads only a small grammar.
            settings["expect"] = parse_expect(expect)
        return settings

    def _apply(self, entry: Entry) -> None:
        session = self._session
        match entry["type"]:
            case "join":
                settings = self._changed(entry["settings"])
                self._clients[entry["client"]] = session.connect(entry["participant_id"], settings)
            case "detach":
                session.detach(self._clients[entry["client"]])
            case "attach":
                session.reattach(self._clients[entry["client"]])
            case "tick":
                self._now_s += entry["elapsed_s"]
                session.tick(self._now_s, [self._clients[each].id for each in entry["unread"]])
            case "shutdown":
                session.close("server_shutdown")
            case "final":
                self.captured.append(Final.of(entry))
            case "end":
                self.is_whole = True
            case kind if kind in COMMANDS:
                if isinstance(command := command_of(entry), Configure):
                    command = Configure(self._changed(command.changes))
                session.handle(self._clients[entry["client"]], command, self._now_s)

    async def _settle(self) -> None:
        """Runs the decodes that the session asks for, but for partials, which change no final."""
        while self._take_effects():
            decode = self._decodes.pop(0)
            if decode.purpose is Purpose.PARTIAL:
                self._session.finish_decode(decode, DroppedError("a replay has no partials"))
                continue
            manifest = self._catalog.resolve(decode.model)
            request = self._scheduler.submit(
                manifest, decode.request, Priority.FINAL, owner=self._owner
            )
            self._session.finish_decode(decode, await request.result)

    def _take_effects(self) -> bool:
        """Returns whether any decode is waiting."""
        for effect in self._session.take_effects():
            match effect:
                case Decode():
                    self._decodes.append(effect)
                case Abandon(decode) if decode in self._decodes:
                    self._decodes.remove(decode)
                case Send(FinalTranscript() as final) if final.text:
                    self.replayed.append(Final.of(final))
        return bool(self._decodes)


def compare(captured: Iterable[Final], replayed: Iterable[Final]) -> list[Difference]:
    """Groups the finals of each participant that overlap in time. The sides may well be equal."""
    groups: list[Difference] = []
    latest: dict[str, tuple[Difference, int]] = {}
    marked = [(final, side) for side, finals in enumerate((captured, replayed)) for final in finals]
    for final, side in sorted(marked, key=lambda each: (each[0].start_ms, each[1])):
        group, end_ms = latest.get(final.participant_id, (None, 0))
        if group is None or final.start_ms >= end_ms:
            groups.append(group := Difference([], []))
        group[side].append(final)
        latest[final.participant_id] = group, max(end_ms, final.end_ms)
    return groups
