"""Which of the expected answers a result holds."""

from dataclasses import replace

from macaw.engine import Expectation, Result
from macaw.text.phrases import match_in_text


def match_of(result: Result, expect: Expectation) -> str | None:
    """The engine's own match, or else the one in its text. No text matches nothing."""
    if not expect or not result.text:
        return None
    if result.match is None:
        return match_in_text(result.text, expect)
    return match_in_text(result.match, expect) if expect == "digits" else result.match or None


def with_match(result: Result, expect: Expectation) -> Result:
    """Searches the text in the worker, since a long list would hold up the gateway's event loop."""
    return replace(result, match=match_of(result, expect) or "") if expect else result
