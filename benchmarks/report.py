"""Prints figures as a Markdown table, and draws latency against streams."""

import platform
from collections.abc import Mapping
from dataclasses import dataclass
from importlib.metadata import version
from pathlib import Path

from benchmarks.live import LiveFigures
from macaw.workers.sizing import available_cores

HEADER = "| What | Macaw | Against | Ratio | Target |\n|---|---|---|---|---|"
_PACKAGES = ("macaw-stt", "faster-whisper", "ctranslate2", "onnxruntime")


@dataclass(frozen=True)
class Row:
    what: str
    value: float
    against: float | None = None
    """The baseline's figure, unless `what` names another."""
    at_most: float | None = None
    """For the ratio, or for the value where there is no ratio."""
    points_over: float | None = None
    """For an error rate: how far it may lie above the baseline's."""
    at_least: float | None = None
    """For the ratio."""

    def __str__(self) -> str:
        ratio = self.value / self.against if self.against else None
        target = ""
        if self.at_most is not None:
            met = (self.value if ratio is None else ratio) <= self.at_most
            target = f"≤ {round(self.at_most, 2):g}"
        elif self.at_least is not None:
            met = self.value >= self.at_least * (self.against or 0)
            target = f"≥ {self.at_least:g}"
        elif self.points_over is not None:
            met = self.value <= (self.against or 0) + self.points_over
            target = f"≤ +{self.points_over}"
        if target and not met:
            target += ", **missed**"
        cells = (self.what, *map(_figure, (self.value, self.against, ratio)), target)
        return f"| {' | '.join(cells)} |"


def describe_machine() -> str:
    info = Path("/proc/cpuinfo")
    lines = info.read_text().splitlines() if info.exists() else []
    facts = {
        key.strip(): value.strip() for key, _, value in (line.partition(":") for line in lines)
    }
    flags = facts.get("flags", "").split()
    vectors = next((name for name in ("avx512_vnni", "avx512f", "avx2") if name in flags), "")
    versions = ", ".join(f"{name} {version(name)}" for name in _PACKAGES)
    processor = f"{facts.get('model name', platform.machine())} {vectors}".strip()
    return (
        f"{available_cores()} cores of {processor}; Python {platform.python_version()}, {versions}"
    )


def draw_ladder(
    path: Path, ladders: Mapping[str, Mapping[int, LiveFigures]], limit_ms: int
) -> None:
    from matplotlib.figure import Figure

    figure = Figure(figsize=(7, 3.8), layout="constrained")
    axes = figure.subplots()
    for colour, (name, ladder) in zip(("#0b7a5c", "#b4532a"), ladders.items(), strict=False):
        streams = sorted(ladder)
        medians_ms = [ladder[count].final_p50_ms for count in streams]
        tails_ms = [ladder[count].final_p95_ms for count in streams]
        axes.plot(streams, medians_ms, "o-", color=colour, label=f"{name} p50")
        axes.plot(streams, tails_ms, ".--", color=colour, label=f"{name} p95")
    axes.axhline(limit_ms, color="grey", linewidth=0.8)
    axes.set(xlabel="Live streams", ylabel="End of speech to final, ms", yscale="log")
    ticks = [tick for tick in (300, 500, 1000, 2000, 5000, 10_000) if tick < axes.get_ylim()[1]]
    axes.set_yticks(ticks, map(str, ticks))
    axes.minorticks_off()
    axes.xaxis.get_major_locator().set_params(integer=True)
    axes.spines[["top", "right"]].set_visible(False)
    axes.legend(frameon=False, ncols=2, loc="upper center")
    figure.savefig(path, dpi=110)


def _figure(value: float | None) -> str:
    if value is None:
        return ""
    return f"{value:,.0f}" if value >= 100 or value == int(value) else f"{value:.2f}"
