"""Measures the alignment of a script against the transcription of the same file.

    python -m benchmarks.alignment --manifest chapters.jsonl
    python -m benchmarks.alignment --manifest chapters.jsonl --hours 3

The script is the clips' reference text. It lacks every tenth clip, and has as many unsaid lines.
"""

import argparse
import time
from collections.abc import Sequence
from itertools import cycle
from pathlib import Path
from statistics import median
from typing import BinaryIO

from benchmarks.corpus import Clip, read_clips
from benchmarks.report import HEADER, Row, describe_machine
from benchmarks.servers import Server, macaw_server
from benchmarks.uploads import long_file
from macaw.client import Client

_UNSAID = "Nobody was there to read this line when the recording was made."


def script_for(clips: Sequence[Clip], duration_s: float) -> str:
    lines, at_s = [], 0.0
    for index, clip in enumerate(cycle(clips)):
        if (at_s := at_s + clip.duration_s) > duration_s:
            break
        lines += [clip.text.capitalize() + "."] * (index % 10 != 4) + [_UNSAID] * (index % 10 == 7)
    return "\n".join(lines)


def timed_s(server: Server, file: BinaryIO, language: str, **fields: str) -> float:
    file.seek(0)
    started_s = time.monotonic()
    Client(server.url).transcribe_as("srt", file, language=language, on_warning=id, **fields)
    return time.monotonic() - started_s


def main() -> None:
    parser = argparse.ArgumentParser(
        "python -m benchmarks.alignment",
        description=__doc__,
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    parser.add_argument("--manifest", type=Path, required=True, help=read_clips.__doc__)
    parser.add_argument("--model", default="whisper-base")
    parser.add_argument("--seconds", type=int, default=600, help="of the file")
    parser.add_argument("--rounds", type=int, default=3)
    parser.add_argument("--hours", type=float, help="also align a file as long as this, once")
    options = parser.parse_args()
    clips = read_clips(options.manifest)
    language, script = clips[0].language, script_for(clips, options.seconds)
    print(f"{options.model} on {describe_machine()}\n\n{HEADER}", flush=True)
    with macaw_server(options.model) as server, long_file(clips, options.seconds) as file:
        with server.watching_memory() as short_mb:
            rounds = [
                (timed_s(server, file, language, text=script), timed_s(server, file, language))
                for _ in range(options.rounds)
            ]
        ratio = median(aligned_s / plain_s for aligned_s, plain_s in rounds)
        print(Row("Alignment's time, over transcription's", ratio, at_most=1.5), flush=True)
        if not options.hours:
            return
        duration_s = round(options.hours * 3600)
        with long_file(clips, duration_s) as long, server.watching_memory() as long_mb:
            long_s = timed_s(server, long, language, text=script_for(clips, duration_s))
        ratio = (long_s / duration_s) / (median(each for each, _ in rounds) / options.seconds)
        print(Row("The long file's time a second, over the short one's", ratio, at_most=1.2))
        print(
            Row(
                "Its peak memory in MB, and the short one's",
                max(long_mb),
                max(short_mb),
                at_most=1.2,
            )
        )


if __name__ == "__main__":
    main()
