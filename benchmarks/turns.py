"""Measures semantic ends against a timer: pauses cut, the wait, words wrong and CPU.

    python -m benchmarks.turns calls.jsonl --turn-model smart-turn-v3.2-cpu.onnx --plot turns.png

The manifest lists each call's two sides, one after the other, with timed `segments`. Their files
end together. A pause is a real end if the other side speaks in it, and else it is in mid-turn.
"""

import argparse
import asyncio
import json
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise
from pathlib import Path
from statistics import fmean
from typing import Any

import numpy as np

from benchmarks.corpus import Call, error_rate_percent, read_clips, room_noise
from benchmarks.live import Arrival, play, transcript_of
from benchmarks.servers import Server, macaw_server

LEAD_S, TAIL_S = 1, 4
MIN_REPLY_MS = 300
SAME_END_MS = 150
EAGERNESS = ("high", "medium", "low")
HEADER = (
    "| Strategy | Mean wait, ms | Pauses cut | By a timer of that wait | WER % | CPU % of audio |\n"
    "|---|---|---|---|---|---|"
)


@dataclass(frozen=True, eq=False)
class Side:
    call: Call
    text: str
    other_spans_ms: list[tuple[float, float]]


@dataclass(frozen=True)
class Pause:
    side: int
    start_ms: int
    length_ms: int
    is_end: bool


@dataclass(frozen=True)
class Run:
    heard: list[list[Arrival]]
    error_percent: float
    cpu_percent: float


def read_sides(manifest: Path) -> list[Side]:
    clips = read_clips(manifest)
    rows = [json.loads(line) for line in manifest.read_text("utf-8-sig").splitlines() if line]
    sides = []
    for index, clip in enumerate(clips):
        shift_s = LEAD_S + clip.duration_s - clips[index ^ 1].duration_s
        spans_ms = [
            (1000 * (part["start"] + shift_s), 1000 * (part["end"] + shift_s))
            for part in rows[index ^ 1]["segments"]
        ]
        audio = np.concatenate([room_noise(LEAD_S), clip.audio, room_noise(TAIL_S, 1)])
        sides.append(Side(Call(audio, [], clip.language), clip.text, spans_ms))
    return sides


async def hear(server: Server, sides: Sequence[Side], paced: bool, **settings: Any) -> Run:
    before_s = server.cpu_s()
    plays = (play(server, side.call, paced, partials=False, **settings) for side in sides)
    heard = await asyncio.gather(*plays) if paced else [await each for each in plays]
    cpu_s, audio_s = server.cpu_s() - before_s, sum(len(s.call.audio) for s in sides) / 16_000
    error_percent = error_rate_percent(
        (side.text, transcript_of(arrivals), side.call.language)
        for side, arrivals in zip(sides, heard, strict=True)
    )
    return Run(heard, error_percent, 100 * cpu_s / audio_s)


def pauses_of(sides: Sequence[Side], under_vad: Run) -> list[Pause]:
    pauses = []
    for index, (side, arrivals) in enumerate(zip(sides, under_vad.heard, strict=True)):
        finals = [e for _, e in arrivals if e["type"] == "transcript.final" and e["text"]]
        for final, following in pairwise(finals):
            start_ms, end_ms = final["end_ms"], following["start_ms"]
            is_end = any(
                min(last_ms, end_ms) - max(first_ms, start_ms)
                >= min(MIN_REPLY_MS, last_ms - first_ms)
                for first_ms, last_ms in side.other_spans_ms
            )
            pauses.append(Pause(index, start_ms, end_ms - start_ms, is_end))
    return pauses


def wait_and_cuts(pauses: Sequence[Pause], run: Run) -> tuple[float, int]:
    """An end that is missed counts as a wait for the whole of its pause."""
    waits_ms, cut_count = [], 0
    for pause in pauses:
        decided_ms = [
            event["detected_at_ms"] - pause.start_ms
            for _, event in run.heard[pause.side]
            if event["type"] == "vad.speech_end"
            and abs(event["timestamp_ms"] - pause.start_ms) < SAME_END_MS
        ]
        if pause.is_end:
            waits_ms.append(min(decided_ms, default=pause.length_ms))
        else:
            cut_count += bool(decided_ms)
    return fmean(waits_ms), cut_count


def cut_by_timer(pauses: Sequence[Pause], wait_ms: float) -> int:
    return sum(pause.length_ms > wait_ms for pause in pauses if not pause.is_end)


def print_row(name: str, pauses: Sequence[Pause], run: Run) -> None:
    wait_ms, cut_count = wait_and_cuts(pauses, run)
    figures = f"{wait_ms:.0f} | {cut_count} | {cut_by_timer(pauses, wait_ms)}"
    print(f"| {name} | {figures} | {run.error_percent:.1f} | {run.cpu_percent:.2f} |", flush=True)


def draw(path: Path, pauses: Sequence[Pause], curves: dict[str, dict[str, Run]]) -> None:
    from matplotlib.figure import Figure

    figure = Figure(figsize=(7, 3.8), layout="constrained")
    axes, waits_ms = figure.subplots(), range(300, 1201, 10)
    percent = 100 / sum(not pause.is_end for pause in pauses)
    timer = [percent * cut_by_timer(pauses, wait_ms) for wait_ms in waits_ms]
    axes.plot(waits_ms, timer, color="grey", label="timer")
    styles = (("#0b7a5c", (6, 4), "left"), ("#b4532a", (-6, -11), "right"))
    for (colour, offset, side), (name, runs) in zip(styles, curves.items(), strict=False):
        counts = [wait_and_cuts(pauses, run) for run in runs.values()]
        points = [(wait_ms, percent * cut_count) for wait_ms, cut_count in counts]
        axes.plot(*zip(*points, strict=True), "o-", color=colour, label=name)
        for label, point in zip(runs, points, strict=True):
            axes.annotate(label, point, offset, textcoords="offset points", color=colour, ha=side)
    axes.set(xlabel="Mean wait after a real end, ms", ylabel="Mid-turn pauses cut, %", ylim=0)
    axes.spines[["top", "right"]].set_visible(False)
    axes.legend(frameon=False)
    figure.savefig(path, dpi=110)


async def compare(options: argparse.Namespace) -> None:
    sides = read_sides(options.manifest)[: options.calls and 2 * options.calls]
    setups: dict[str, dict[str, Any]] = {"semantic": {}}
    if options.turn_model:
        setups["with smart-turn"] = {"MACAW_TURN_MODEL": str(options.turn_model.absolute())}
    pauses: list[Pause] = []
    curves: dict[str, dict[str, Run]] = {name: {} for name in setups}
    for name, settings in setups.items():
        with macaw_server(options.model, port=options.port, **settings) as server:
            if not pauses:
                pauses = pauses_of(sides, under_vad := await hear(server, sides, options.paced))
                end_count = sum(pause.is_end for pause in pauses)
                print(f"{end_count} ends, {len(pauses) - end_count} mid-turn pauses\n\n{HEADER}")
                print_row("vad", pauses, under_vad)
            for eagerness in ["medium"] if settings else options.eagerness:
                chosen = {"commit_strategy": "semantic", "turn_eagerness": eagerness}
                run = curves[name][eagerness] = await hear(server, sides, options.paced, **chosen)
                print_row(f"{name}, {eagerness}", pauses, run)
    if options.plot:
        draw(options.plot, pauses, curves)


def main() -> None:
    parser = argparse.ArgumentParser(
        "python -m benchmarks.turns", None, __doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    add = parser.add_argument
    add("manifest", type=Path)
    add("--model", default="whisper-base")
    add("--turn-model", type=Path, help="smart-turn's file, to measure `medium` with it too")
    add("--eagerness", nargs="+", choices=EAGERNESS, default=EAGERNESS)
    add("--calls", type=int, help="only the first so many")
    add("--paced", action="store_true", help="all sides at once, at the speed of speech")
    add("--port", type=int)
    add("--plot", type=Path)
    asyncio.run(compare(parser.parse_args()))


if __name__ == "__main__":
    main()
