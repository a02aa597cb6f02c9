"""Where speakers take something back, as in "four, sorry, five"."""

import re

CORRECTION_WORDS = "sorry no nope oops wait actually correction rather mean meant scratch make"
# None of these words takes anything back as a part of an address, or of a code such as "NO-123".
_MARKER = re.compile(
    r"(?i)(?<!@)(?<![a-z]\.)(?<!dot )\b(?!(?-i:NO)[ -]\d)"
    r"(?:(?:i'?m )?sorry|no(?! one\b| reply\b)|nope|oops|wait|actually|correction"
    r"|(?:or )?rather|i meant?|scratch that|make (?:that|it)|excuse me)\b(?!\S{0,64}@)"
)
# As in "five, not four" and "with no E".
_DENIED = re.compile(r"(?i)(?:^(?!(?-i:NOT))|(?<=\w)\W+)(?:not (?!sure)|with no )[^,.;]*")


def attempts(text: str) -> list[str]:
    """The parts of a text, of which each may correct the one before."""
    return [part for part in _MARKER.split(_DENIED.sub("", text)) if any(map(str.isalnum, part))]


def corrected_sequences(before: list[str], after: str) -> list[str]:
    """What a sequence may be once `after` corrects its end, the likeliest first.

    `before` holds the groups in which it was said. A speaker goes back to the slip, to the start of
    its group, or to the very start. What they say again shows which.
    """
    said = "".join(before)
    group_starts = {len("".join(before[at:])) for at in range(len(before))}

    def support(count: int) -> float:
        pairs = list(zip(said[-count:], after, strict=False))
        same = sum(old == new for old, new in pairs)
        if count == len(after) and count in (len(said), len(before[-1])):
            return same + 0.5
        is_restart = count in group_starts and 2 * same >= count
        return 2 * same - count + is_restart + 0.75 * (count == 1)

    counts = sorted(range(1, len(said) + 1), key=support, reverse=True)
    return [said[:-count] + after for count in counts if count == 1 or support(count) >= 0]
