"""Runs Macaw, faster-whisper and OpenVINO GenAI on the same model and audio, and prints ratios.

    make bench MANIFEST=read.jsonl
    make bench MANIFEST=read.jsonl ARGS="--parts latency --model whisper-small"
    make bench MANIFEST=read.jsonl ARGS="--against main"

Run it while the machine does nothing else. All parts together take about an hour on two cores.
"""

import argparse
import asyncio
from pathlib import Path

from benchmarks.corpus import read_clips
from benchmarks.crowds import Rush
from benchmarks.report import HEADER, describe_machine
from benchmarks.revision import install_revision
from benchmarks.suite import FURTHER_PARTS, LADDER, PARTS, Suite
from macaw.errors import MacawError


async def run(suite: Suite, parts: list[str]) -> None:
    print(f"{suite.model} on {describe_machine()}\n\n{HEADER}", flush=True)
    for part in parts:
        async for row in getattr(suite, part)():
            print(row, flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(
        "python -m benchmarks", None, __doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    add = parser.add_argument
    add("--manifest", type=Path, required=True, help=read_clips.__doc__)
    add("--model", default="whisper-base")
    add("--parts", nargs="+", choices=PARTS + FURTHER_PARTS, default=PARTS)
    add(
        "--turns",
        type=int,
        default=30,
        help="of a lone stream; a third as many for each of several",
    )
    add(
        "--accuracy",
        type=Path,
        nargs="+",
        metavar="MANIFEST",
        help="for `accuracy` and `calls`; default: --manifest",
    )
    add("--plot", type=Path, help="where `ladder` draws latency against streams")
    add("--held", type=int, help="for `overload`: the streams that the ladder holds, if known")
    add("--rates", type=float, nargs="+", default=(50, 2, 0.5), help="its arrivals a second")
    add("--crowd", type=float, default=4, help="its callers, as a multiple of those held")
    add(
        "--against", metavar="REVISION", help="a commit to install and run in place of the baseline"
    )
    add("--first-rung", type=int, default=1, help="the fewest streams that `ladder` tries")
    add("--rungs", type=int, nargs="+", default=LADDER, help="the numbers of streams that it tries")
    add("--minutes", type=float, default=10, help="the long file of `uploads`")
    add("--longest-minutes", type=int, default=180, help="the longer file of `hours`")
    add("--files", type=int, default=200, help="the short files of `files`")
    add("--orders", type=int, default=1, help="`accuracy` averages uploads of this many orders")
    options = parser.parse_args()
    try:
        clips = read_clips(options.manifest)
    except (OSError, ValueError, KeyError, MacawError) as error:
        parser.error(f"cannot use {options.manifest}: {error!r}")
    if not clips:
        parser.error(f"{options.manifest} lists no clips")
    manifests = options.accuracy or [options.manifest]
    try:
        against = install_revision(options.against) if options.against else None
    except ValueError as error:
        parser.error(str(error))
    suite = Suite(
        clips,
        options.model,
        options.turns,
        manifests,
        options.plot,
        options.held,
        against,
        sorted(count for count in options.rungs if count >= options.first_rung),
        options.orders,
        [Rush(rate, warm, options.crowd) for rate in options.rates for warm in (False, True)],
        60 * options.minutes,
        60 * options.longest_minutes,
        options.files,
    )
    asyncio.run(run(suite, options.parts))


if __name__ == "__main__":
    main()
