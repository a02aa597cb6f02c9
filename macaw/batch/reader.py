"""The blocking half of a transcription: decoding, preprocessing, VAD and packing."""

import asyncio
import copy
from collections.abc import AsyncGenerator, Generator, Iterator
from concurrent.futures import ThreadPoolExecutor
from itertools import islice
from pathlib import Path
from typing import NamedTuple

from macaw.audio import SAMPLE_RATE, AudioPreprocessingPipeline, GainNormalizeStage
from macaw.audio.echo.channels import without_echo
from macaw.audio.files.track import Recording
from macaw.audio.pipeline import fit_gain, output_count, stages_before_gain
from macaw.audio.stage import NO_AUDIO
from macaw.batch.bursts import BurstSeparator
from macaw.batch.options import TranscriptionOptions
from macaw.batch.windows import Window, WindowPacker, levelled
from macaw.vad import Sensitivity, SpanFinder
from macaw.vad.channels import SpeechChannelsStage

_MAX_STEPS_AT_ONCE = 8


class Step(NamedTuple):
    windows: list[Window]
    settled_s: float
    """No window of a later step starts before this."""
    read_s: float


async def steps_in_thread(steps: Generator[Step]) -> AsyncGenerator[Step]:
    """Closing it ends the reading, and does not wait for a step that is under way."""
    loop, reader = asyncio.get_running_loop(), ThreadPoolExecutor(1, "macaw-reader")
    try:
        while step := await loop.run_in_executor(reader, _next_with_windows, steps):
            yield step
    finally:
        reader.submit(steps.close)
        reader.shutdown(wait=False)


def _next_with_windows(steps: Iterator[Step]) -> Step | None:
    """Passes over some steps without windows, since each return to the event loop costs time."""
    step = None
    for step in islice(steps, _MAX_STEPS_AT_ONCE):
        if step.windows:
            break
    return step


def read_windows(
    file: Recording, options: TranscriptionOptions, vad_model_dir: Path | None = None
) -> Generator[Step]:
    """Each step reads one block of the file, so none takes long."""
    fitted = GainNormalizeStage()
    for _ in fit_gain(fitted, file):
        yield Step([], 0.0, 0.0)
    # Matches have no times, so only windows in order keep digits in order.
    packer_kind = WindowPacker if options.expect else BurstSeparator
    channels = [
        (
            copy.deepcopy(fitted),
            SpanFinder(options.vad, vad_model_dir),
            packer_kind(options.pre_roll_ms, channel),
        )
        for channel in range(output_count(file, options.by_channel))
    ]
    read_s = 0.0
    stages = [SpeechChannelsStage(Sensitivity.HIGH, vad_model_dir), *stages_before_gain()]
    all_blocks = AudioPreprocessingPipeline(stages).blocks(file, options.by_channel)
    if options.cancel_echo and len(channels) > 1:
        all_blocks = without_echo(all_blocks, len(channels))
    for blocks in all_blocks:
        windows = []
        for audio, (gain, finder, packer) in zip(blocks, channels, strict=True):
            spans = finder.feed(gain.process(audio, SAMPLE_RATE)[0])
            windows += packer.feed(audio, spans, finder.detector.settled_ms)
            read_s = max(read_s, packer.sample_count / SAMPLE_RATE)
        settled_s = min(packer.settled_ms for *_, packer in channels) / 1000
        yield Step(list(map(levelled, windows)), settled_s, read_s)
    windows = []
    for gain, finder, packer in channels:
        spans = finder.feed(gain.flush()) + finder.flush()
        windows += packer.feed(NO_AUDIO, spans, 0) + packer.flush()
    yield Step(list(map(levelled, windows)), read_s, read_s)
