"""What examples gain and cost, and how often a hot word replaces a word that was heard right.

    python -m benchmarks.phrases examples calls-more.jsonl
    python -m benchmarks.phrases hot-words read.jsonl

Each clip has a live session of its own. Its examples are the other clips' texts. Its hot words are
its own rarest words, respellings of its other words, which nobody said, and other clips' words.
"""

import argparse
import asyncio
import random
import re
import statistics
import tempfile
from collections import Counter
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from benchmarks.corpus import Clip, error_rate_percent, make_call, read_clips
from benchmarks.live import play, transcript_of
from benchmarks.servers import Server, macaw_server
from macaw.evaluation.examples import HeldOutExamples
from macaw.text.examples import MAX_FILE_SENTENCES

LIST_SIZES = (10, 100)
_PACED_CLIPS = 2
_RARE_LETTERS = 7
_DECOYS_A_CLIP = 2
# As brands and surnames respell words.
_RESPELLINGS = {"ight": "ite", "ee": "ea", "er$": "ar", "c(?=[aoulr])": "k", "y$": "ie"}


async def _hear(server: Server, clip: Clip, **settings: Any) -> str:
    return transcript_of(await play(server, make_call([clip]), False, False, **settings))


def _words(text: str) -> list[str]:
    return re.findall(r"\w+", text.lower())


async def measure_examples(model: str, clips: Sequence[Clip]) -> None:
    held_out, rng = HeldOutExamples([clip.text for clip in clips]), random.Random(0)
    words = [word for clip in clips for word in _words(clip.text)]
    with tempfile.TemporaryDirectory() as folder:
        lines = (" ".join(rng.choices(words, k=12)) for _ in range(MAX_FILE_SENTENCES))
        (path := Path(folder, "examples.txt")).write_text("\n".join(lines))
        with macaw_server(model, MACAW_EXAMPLES_FILE=str(path)) as server:
            print("| Examples | WER % | CPU s | Final p50, ms |\n|---|---|---|---|")
            for name in ("none", "the other clips", "a full file of random words"):
                chosen = [
                    {"none": [], "the other clips": held_out.for_reference(clip.text)}.get(name)
                    for clip in clips
                ]
                pairs, before_s = list(zip(clips, chosen, strict=True)), server.cpu_s()
                heard = [(c.text, await _hear(server, c, examples=e), c.language) for c, e in pairs]
                cpu_s = server.cpu_s() - before_s
                # A call's side is one long clip, so its finals are timed by their own ends.
                p50_ms = await _final_p50_ms(server, pairs[:_PACED_CLIPS])
                print(f"| {name} | {error_rate_percent(heard):.1f} | {cpu_s:.1f} | {p50_ms:.0f} |")


async def _final_p50_ms(server: Server, pairs: Sequence[tuple[Clip, list[str] | None]]) -> float:
    return statistics.median(
        [
            1000 * at_s - event["end_ms"]
            for clip, examples in pairs
            for at_s, event in await play(server, make_call([clip]), examples=examples)
            if event["type"] == "transcript.final" and event["text"]
        ]
    )


async def measure_hot_words(model: str, clips: Sequence[Clip]) -> None:
    counts = Counter(word for clip in clips for word in _words(clip.text))
    rare = {word for word, count in counts.items() if count == 1 and len(word) >= _RARE_LETTERS}
    totals, rng = {size: Counter[str]() for size in LIST_SIZES}, random.Random(0)
    with macaw_server(model) as server:
        for clip in clips:
            said, plain = _words(clip.text), _words(await _hear(server, clip))
            missed = rare.intersection(said).difference(plain)
            decoys = _decoys([word for word in said if word in plain], set(counts))
            others = sorted(rare.difference(said))
            for size, total in totals.items():
                terms = [*sorted(missed), *decoys, *rng.sample(others, min(size, len(others)))]
                heard = set(_words(await _hear(server, clip, hot_words=terms[:size])))
                total.update(missed=len(missed), found=len(missed & heard), decoys=len(decoys))
                total.update(written=sum(decoy.lower() in heard for decoy in decoys))
    print("| Terms | Missed words found | Respellings written |\n|---|---|---|")
    for size, n in totals.items():
        print(f"| {size} | {n['found']} of {n['missed']} | {n['written']} of {n['decoys']} |")


def _decoys(words: Sequence[str], real_words: set[str]) -> list[str]:
    respelled = (re.sub(*rule, word, count=1) for word in words for rule in _RESPELLINGS.items())
    new = dict.fromkeys(word for word in respelled if word not in real_words and len(word) > 3)
    return [word.capitalize() for word in new][:_DECOYS_A_CLIP]


def main() -> None:
    parser = argparse.ArgumentParser(
        "python -m benchmarks.phrases", None, __doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parts = {"examples": measure_examples, "hot-words": measure_hot_words}
    parser.add_argument("part", choices=parts)
    parser.add_argument("manifest", type=Path, help=read_clips.__doc__)
    parser.add_argument("--model", default="whisper-base")
    parser.add_argument("--limit", type=int, help="take only the first so many clips")
    given = parser.parse_args()
    asyncio.run(parts[given.part](given.model, read_clips(given.manifest)[: given.limit]))


if __name__ == "__main__":
    main()
