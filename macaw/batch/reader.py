"""The blocking half of a transcription: decoding, preprocessing, VAD and packing."""

from collections.abc import Generator
from pathlib import Path
from typing import NamedTuple

from macaw.audio import SAMPLE_RATE, AudioFile, AudioPreprocessingPipeline
from macaw.audio.stage import NO_AUDIO
from macaw.batch.options import TranscriptionOptions
from macaw.batch.windows import Window, WindowPacker
from macaw.vad import SpanFinder


class Step(NamedTuple):
    windows: list[Window]
    settled_s: float
    """No window of a later step starts before this."""
    read_s: float


def read_windows(
    file: AudioFile, options: TranscriptionOptions, vad_model_dir: Path | None = None
) -> Generator[Step]:
    """Each step reads one block of the file, so none takes long."""
    tracks = [
        (SpanFinder(options.vad, vad_model_dir), WindowPacker(options.pre_roll_ms, channel))
        for channel in range(file.channels if options.by_channel else 1)
    ]
    read_s = 0.0
    for blocks in AudioPreprocessingPipeline().blocks(file, options.by_channel):
        windows = []
        for audio, (finder, packer) in zip(blocks, tracks, strict=True):
            windows += packer.feed(audio, finder.feed(audio), finder.detector.settled_ms)
            read_s = packer.sample_count / SAMPLE_RATE
        yield Step(windows, min(packer.settled_ms for _, packer in tracks) / 1000, read_s)
    windows = []
    for finder, packer in tracks:
        windows += packer.feed(NO_AUDIO, finder.flush(), 0) + packer.flush()
    yield Step(windows, read_s, read_s)
