"""A comparison in words and tables, for the terminal and the page alike."""

from macaw.evaluation.comparison import Comparison, ModelResult
from macaw.evaluation.uncertainty import Interval

Table = list[list[str]]
"""The first row is the header."""

_UNKNOWN = "-"


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'s' * (count != 1)}"


def headline(comparison: Comparison) -> str:
    audio_s = comparison.audio_s
    length = f"{audio_s:.0f} s" if audio_s < 120 else f"{audio_s / 60:.0f} min"
    left_out = f"; {len(comparison.left_out):,} left out" if comparison.left_out else ""
    return (
        f"{counted(len(comparison.clips), 'clip')}, {length}, "
        f"{counted(comparison.token_count, comparison.unit)}, "
        f"{'live' if comparison.options.live else 'by upload'}{left_out}"
    )


def figures(comparison: Comparison) -> Table:
    rate = "WER" if comparison.unit == "word" else "CER"
    header = ["Model", rate, "95% interval", "Speed", "Peak memory"]
    if comparison.options.live:
        header += ["Final p50", "Final p95", "First text p50"]
    return [header, *(_figures(result)[: len(header)] for result in comparison.results)]


def notes(comparison: Comparison) -> list[str]:
    """Whether each difference is more than noise, and then how to read the table."""
    results = comparison.results
    lines = [_verdict(comparison.best, each) for each in results if each is not comparison.best]
    if any(result.run.has_examples for result in results):
        lines.append("No clip had its own transcript, or a part of it, among its examples.")
    lines.append("Speed is seconds of audio a second, one clip at a time.")
    if any(result.run.peak_memory_mb is None for result in results):
        lines.append("Memory is measured only when the model runs here.")
    if turn_counts := [len(each.run.delays.final_s) for each in results if each.run.delays]:
        lines.append(f"Latency is from {counted(min(turn_counts), 'turn')} at real speed.")
    return lines


def most_missed(comparison: Comparison, limit: int) -> Table:
    """Of the best model, since that is the one to improve."""
    return [
        ["Word", "Missed", "Heard as"],
        *(
            [each.word, f"{each.missed} of {each.said}", each.heard_as or "(nothing)"]
            for each in comparison.best.missed[:limit]
        ),
    ]


def _figures(result: ModelResult) -> list[str]:
    memory_mb, latency_ms = result.run.peak_memory_mb, result.latency_ms
    return [
        result.run.name,
        f"{result.percent:.1f}%",
        _span(result.interval) if result.interval else _UNKNOWN,
        f"{result.speed:.1f}x",
        f"{memory_mb:.0f} MB" if memory_mb else _UNKNOWN,
        *(
            f"{latency_ms[name]} ms" if latency_ms else _UNKNOWN
            for name in ("final_p50", "final_p95", "first_text_p50")
        ),
    ]


def _verdict(best: ModelResult, other: ModelResult) -> str:
    gap = other.percent - best.percent
    if not gap:
        return f"{best.run.name} and {other.run.name} make as many errors."
    lead = f"{best.run.name} leads {other.run.name} by {gap:.1f} points"
    if not other.gap_interval:
        return f"{lead}, but one short clip cannot tell that from noise."
    finding = "more than noise" if other.is_clearly_worse else "this may be noise"
    return f"{lead} ({_span(other.gap_interval)}): {finding}."


def _span(interval: Interval) -> str:
    return f"{interval.low:z.1f} to {interval.high:z.1f}"
