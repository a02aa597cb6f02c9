"""`macaw vad`: where a file holds speech."""

import sys
from pathlib import Path
from typing import Annotated

import typer

from macaw.cli.files import open_seekable
from macaw.cli.options import Sensitivity, SensitivityName
from macaw.errors import InvalidInputError, require_modules


def vad(
    file: Annotated[Path, typer.Argument(metavar="FILE", help="An audio file, or - for stdin.")],
    sensitivity: Sensitivity = SensitivityName.NORMAL,
    plot: Annotated[
        Path | None,
        typer.Option(
            metavar="PICTURE", help="Draw the level and the speech found, as PNG, SVG or PDF."
        ),
    ] = None,
) -> None:
    """Print the start and end of each span of speech, in seconds.

    The columns are separated by tabs, so Audacity can import them as labels.

    \b
    Examples:
      macaw vad call.wav
      macaw vad call.wav --sensitivity high --plot call.png
    """
    from macaw import vad as detection
    from macaw.audio import SAMPLE_RATE, AudioFile, AudioPreprocessingPipeline
    from macaw.settings import load_settings

    if plot:
        require_modules("--plot", "plot", "matplotlib")
        if plot.suffix.lower() not in (".png", ".svg", ".pdf"):
            raise InvalidInputError(f"--plot {plot}: end the picture's name in .png, .svg or .pdf")
        from macaw.cli.plot import draw

    config = detection.VADConfig(detection.Sensitivity(sensitivity))
    finder = detection.SpanFinder(config, load_settings().vad_model_dir)
    spans, scores, duration_s = [], [], 0.0
    with open_seekable(file) as opened:
        for (audio,) in AudioPreprocessingPipeline().blocks(AudioFile(opened)):
            spans += finder.feed(audio)
            duration_s += len(audio) / SAMPLE_RATE
            if plot:
                scores += finder.detector.last_scores
    spans += finder.flush()

    speech_s = 0.0
    for span in spans:
        start_s, end_s = span.start_ms / 1000, min(span.end_ms / 1000, duration_s)
        speech_s += end_s - start_s
        print(f"{start_s:.3f}\t{end_s:.3f}\t{'short burst' if span.brief else 'speech'}")
    summary = f"{speech_s:.1f} s of speech in {duration_s:.1f} s, at {sensitivity} sensitivity"
    print(summary, file=sys.stderr)
    if plot:
        draw(plot, f"{file.name}: {summary}", scores, spans, config)
