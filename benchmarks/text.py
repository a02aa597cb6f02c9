"""Measures the CPU time that the text stages take for a turn, and how it grows with the text.

python -m benchmarks.text
"""

import time
from functools import partial

from macaw.text.options import TextOptions
from macaw.text.stages import TextChain
from macaw.text.transcript import Segment, Transcript
from macaw.text.words import estimate_words

MAX_TURN_MS = 2
LONG_TURNS = 300
MAX_GROWTH = 2
TURNS = {
    "prose": "It was late by then, and we all went down to the river to see what had become of it.",
    "values": "My card is four one one one, 1111, 1111, 1111. I paid forty two dollars on May 3.",
    "spelling": "It's N-G-U-Y-E-N, 4 1 5, at j dot n at example dot com.",
}
OPTIONS = {
    "smart_format": TextOptions(smart_format=True),
    "redact": TextOptions(redact=("pii",)),
    "all": TextOptions(True, False, ("pii",), {f"name {n}": "x" for n in range(100)}, True),
}


def cost_ms(text: str, options: TextOptions, repeats: int) -> float:
    """The least of several runs, which is the one that other work disturbed least."""
    segment = Segment(0, 5, text, tuple(estimate_words(text, [(0, 5)], 1)), language="en")
    costs_s = []
    for _ in range(repeats):
        run = partial(TextChain().apply, Transcript((segment,)), options)
        started_s = time.process_time()
        run()
        costs_s.append(time.process_time() - started_s)
    return 1000 * min(costs_s)


def main() -> None:
    print(f"| Options | Turn | ms | Each of {LONG_TURNS} in one text, against one | Met |")
    print("|---|---|---|---|---|")
    for options_name, options in OPTIONS.items():
        for name, text in TURNS.items():
            one_ms = cost_ms(text, options, 50)
            growth = cost_ms(" ".join([text] * LONG_TURNS), options, 2) / LONG_TURNS / one_ms
            is_met = one_ms < MAX_TURN_MS and growth < MAX_GROWTH
            print(f"| {options_name} | {name} | {one_ms:.2f} | {growth:.2f} | {is_met} |")


if __name__ == "__main__":
    main()
