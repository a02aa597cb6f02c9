"""How many of the words that a caller says over the agent are heard, with an echo and without.

The manifest lists the two sides of each call, one after the other. Five calls take about 20 s for
each line.
"""

import argparse
import asyncio
from difflib import SequenceMatcher
from pathlib import Path

import numpy as np

from benchmarks.corpus import Call, read_clips
from benchmarks.lines import LINES, Line, read_calls, speech_frames
from benchmarks.live import play
from benchmarks.servers import Server, macaw_server
from macaw.audio import Audio
from macaw.text.words import Word
from macaw.vad import FRAME_MS

_SETTINGS = {
    "input_channels": 2,
    "channel_participants": ["agent", "caller"],
    "reference_participants": ["agent"],
    "word_timestamps": True,
}


async def right_words(server: Server, heard: Audio, far: Audio, text: str, line: Line) -> int:
    """The caller's words that are in the reference text, and were said under the echo."""
    call = Call(np.stack([far, heard], axis=1).ravel(), [], "en")
    arrivals = await play(server, call, paced=False, partials=False, **_SETTINGS)
    words = [word for _, event in arrivals for word in event.get("words") or ()]
    bare = [Word(word["word"], 0, 0, 0).bare for word in words]
    blocks = SequenceMatcher(None, bare, text.lower().split(), False).get_matching_blocks()
    echoed = set(np.flatnonzero(speech_frames(far)))
    return sum(
        ((word["start_ms"] + word["end_ms"]) / 2 - line.delay_ms) // FRAME_MS in echoed
        for first, _, count in blocks
        for word in words[first : first + count]
    )


async def run(server: Server, options: argparse.Namespace) -> None:
    texts = [clip.text for clip in read_clips(options.manifest)[1::2]]
    calls = list(zip(read_calls(options.manifest), texts, strict=True))[: options.calls]
    print("| Line | Words heard without its echo | With it | Kept |\n|---|---|---|---|")
    for name, line in LINES.items():
        if options.lines and not name.startswith(tuple(options.lines)):
            continue
        clean = echoed = 0
        for seed, ((near, far), text) in enumerate(calls):
            clean += await right_words(server, line.carry(near, far * 1e-9, seed), far, text, line)
            echoed += await right_words(server, line.carry(near, far, seed), far, text, line)
        print(f"| {name} | {clean} | {echoed} | {echoed / max(1, clean):.0%} |", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser("python -m benchmarks.double_talk", description=__doc__)
    parser.add_argument("--manifest", type=Path, required=True, help=read_clips.__doc__)
    parser.add_argument("--model", default="whisper-base")
    parser.add_argument("--calls", type=int, help="only the first so many")
    parser.add_argument("--lines", nargs="+", help="only those whose names begin so")
    options = parser.parse_args()
    with macaw_server(options.model) as server:
        asyncio.run(run(server, options))


if __name__ == "__main__":
    main()
