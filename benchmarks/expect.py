"""What `expect` costs: the same live call without and with it, in turn, on one server.

python -m benchmarks.expect values.jsonl --expect '{"kind": "code"}'
python -m benchmarks.expect orders.jsonl --expect grammar.json
"""

import argparse
import asyncio
import json
from pathlib import Path
from statistics import fmean

from benchmarks.corpus import random_call, read_clips
from benchmarks.live import measure_calls
from benchmarks.servers import macaw_server


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("manifest", type=Path)
    parser.add_argument("--expect", required=True, help="JSON, or a file of it")
    parser.add_argument("--turns", type=int, default=10)
    parser.add_argument("--rounds", type=int, default=1)
    parser.add_argument("--model", default="whisper-base")
    args = parser.parse_args()
    is_json = args.expect.startswith(("{", "[", '"'))
    expect = json.loads(args.expect if is_json else Path(args.expect).read_text())
    clips = read_clips(args.manifest)
    with macaw_server(args.model) as server:
        asyncio.run(measure_calls(server, [random_call(clips, 1, seed=0)], expect=expect))
        runs = [
            [asyncio.run(measure_calls(server, [call], expect=each)) for each in (None, expect)]
            for call in (random_call(clips, args.turns, seed) for seed in range(args.rounds))
        ]
    for figure in ("cpu_per_audio_s", "final_p50_ms"):
        without, with_it = (fmean(getattr(run[at], figure) for run in runs) for at in (0, 1))
        print(f"{figure}: {without:.3f} without, {with_it:.3f} with, {with_it / without:.2f} times")


if __name__ == "__main__":
    main()
