"""The picture that `macaw vad --plot` draws. Needs the extra `plot`."""

import warnings
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from macaw.text.lines import one_line
from macaw.vad import FRAME_MS, Sensitivity, SpeechSpan, VADConfig
from macaw.vad.scorer import FrameScore

_LINE, _SPEECH, _BURST, _CHOSEN, _OTHER = "#1f4e79", "#bfe5cf", "#fbd9a0", "#c0392b", "#8a8a8a"
_LOWEST_DBFS = -80


def draw(
    path: Path, title: str, scores: list[FrameScore], spans: list[SpeechSpan], config: VADConfig
) -> None:
    figure = Figure(figsize=(12, 5.5), dpi=130, layout="constrained")
    level, probability = figure.subplots(2, sharex=True)
    times_s = (np.arange(len(scores)) + 0.5) * FRAME_MS / 1000

    level.plot(times_s, [max(score.level_dbfs, _LOWEST_DBFS) for score in scores], _LINE, lw=0.9)
    level.set(ylim=(_LOWEST_DBFS, 0), ylabel="Level after gain, dBFS")
    level.set_title(one_line(title), loc="left", parse_math=False)
    probability.plot(times_s, [score.probability for score in scores], _LINE, lw=0.9)
    probability.set(ylim=(-0.02, 1.02), ylabel="Probability of speech", xlabel="Time, s")
    probability.set_xlim(0, max(1, len(scores)) * FRAME_MS / 1000)

    for sensitivity in Sensitivity:
        color = _CHOSEN if sensitivity is config.sensitivity else _OTHER
        _mark_threshold(level, sensitivity.energy_threshold_dbfs, sensitivity, color)
        _mark_threshold(probability, sensitivity.speech_threshold, sensitivity, color)
    for axes in (level, probability):
        axes.broken_barh(
            [(span.start_ms / 1000, (span.end_ms - span.start_ms) / 1000) for span in spans],
            (0, 1),
            facecolors=[_BURST if span.brief else _SPEECH for span in spans],
            transform=axes.get_xaxis_transform(),
        )
        axes.spines[["top", "right"]].set_visible(False)
    keys = [Patch(color=_SPEECH, label="Speech"), Patch(color=_BURST, label="Short burst")]
    figure.legend(handles=keys, loc="outside lower right", ncols=2, frameon=False)
    with warnings.catch_warnings(action="ignore"):  # The font may lack a letter of the name.
        figure.savefig(path)


def _mark_threshold(axes: Axes, value: float, name: str, color: str) -> None:
    axes.axhline(value, color=color, lw=0.8, ls="--")
    axes.text(1.005, value, name, color=color, va="center", transform=axes.get_yaxis_transform())
