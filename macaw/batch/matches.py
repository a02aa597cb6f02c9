"""The one match of a file, from those of its windows."""

from dataclasses import asdict
from typing import Any

from macaw.engine import Expectation, Reading, Result, ValueKind
from macaw.recognition.match import match_of, value_progress
from macaw.recognition.pieces import join_results
from macaw.text.expected.readings import Match


class FileMatch:
    def __init__(self, expect: Expectation) -> None:
        self._expect = expect
        self._found: list[tuple[int, Match]] = []
        """Each with the time of its window."""
        self._begun: dict[int, Result] = {}
        """By channel: the window before, if a value in it may go on."""

    @property
    def match(self) -> Match | None:
        """The first, or all the digits."""
        matches = [match for _, match in sorted(self._found, key=lambda pair: pair[0])]
        if not matches or self._expect != "digits":
            return next(iter(matches), None)
        confidence = min(match.confidence for match in matches)
        return Match("".join(match.value for match in matches), confidence)

    def add(self, result: Result, start_ms: int, channel: int) -> None:
        match, expect = match_of(result, self._expect), self._expect
        if isinstance(expect, ValueKind) and expect.has_known_end and not self._found:
            if (begun := self._begun.pop(channel, None)) and not match:
                match = match_of(join_results(begun, result, 0), expect)
            if not match and value_progress(result, expect) != "absent":
                self._begun[channel] = _without_words(result)
        if match:
            self._found.append((start_ms, match))

    def state(self) -> dict[str, Any]:
        found = [[time_ms, *asdict(match).values()] for time_ms, match in self._found]
        begun = [
            [channel, each.text, each.language, each.confidence, list(map(asdict, each.readings))]
            for channel, each in self._begun.items()
        ]
        return {"matches": found} | ({"begun": begun} if begun else {})

    def restore(self, state: dict[str, Any]) -> None:
        """A checkpoint of an earlier release has no confidences."""
        self._found = [(at, Match(value, *rest or [0.0])) for at, value, *rest in state["matches"]]
        for channel, text, language, confidence, readings in state.get("begun", ()):
            kept = tuple(Reading(**each) for each in readings)
            self._begun[channel] = Result(text, language, confidence=confidence, readings=kept)


def _without_words(result: Result) -> Result:
    return Result(
        result.text, result.language, confidence=result.confidence, readings=result.readings
    )
