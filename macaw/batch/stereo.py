"""Notices a stereo file whose two channels are one sound, so that neither is a speaker."""

import asyncio
from collections import Counter
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
from scipy import fft

from macaw.audio import Audio
from macaw.audio.files.track import Recording
from macaw.batch.alignment.run import Alignment, checked_script
from macaw.batch.options import TranscriptionOptions
from macaw.batch.transcription import Transcription
from macaw.engine import Notice
from macaw.errors import UnavailableError
from macaw.models.manifest import Manifest
from macaw.settings import Settings
from macaw.threads import in_own_thread
from macaw.workers.scheduling.requests import Owner
from macaw.workers.scheduling.scheduler import Scheduler

_NO_VOICES = Notice(
    "speakers_left_out",
    "both channels hold the same sound, and the model that tells voices apart is not available",
)

_MAX_SEARCHED_S = 300
_FRAME_S = 0.032
_FRAME_COUNT = 32
_BAND_HZ = (200, 3500)
_MIN_COHERENCE = 0.45
# Nearer in level than this, neither channel holds the original of which the other has the bleed.
_MAX_LEVEL_RATIO = 10 ** (6 / 10)
_SPEECH_SHARE = 10 ** (-25 / 10)
_MIN_SHARED = 0.3
_MIN_ONE_SIDED = 0.98


async def start_transcription(
    audio: Recording,
    manifest: Manifest,
    scheduler: Scheduler,
    options: TranscriptionOptions,
    settings: Settings,
    owner: Owner | None = None,
) -> Transcription:
    """Where channels would pass for speakers but are one sound, voices take their place."""

    async def start(**changes: Any) -> Transcription:
        changed = replace(options, **changes)
        return await Transcription(audio, manifest, scheduler, changed, settings, owner).checked()

    if options.script is not None:
        script = await asyncio.to_thread(checked_script, options)
        return await Alignment(
            audio, manifest, scheduler, options, settings, owner, script
        ).checked()
    takes_channels_for_speakers = options.by_channel and not options.split_channels
    if not (takes_channels_for_speakers and await in_own_thread(is_one_sound, audio)):
        return await start()
    try:
        return await start(diarize=True)
    except UnavailableError as error:
        if error.code != "model_unavailable":
            raise
    audio.note_about_channels(_NO_VOICES)
    return await start(mixes_channels=True)


def is_one_sound(file: Recording) -> bool:
    """As from a stereo microphone, or from a mono mix that was copied or panned. It blocks."""
    if list(file.track_channels.values()) != [2]:
        return False
    if not (pieces := [_compare(*piece) for piece in _pieces(file)]):
        return False
    least = _SPEECH_SHARE * np.percentile([power for power, _ in pieces], 95)
    places = Counter(place for power, place in pieces if power >= least)
    is_one_sided = max(places["left"], places["right"]) >= _MIN_ONE_SIDED * places.total()
    return is_one_sided or places["both"] >= _MIN_SHARED * places.total()


def _pieces(file: Recording) -> Iterator[tuple[Audio, int]]:
    """About a second each, shaped [frame, sample, channel]."""
    rest, read_s = np.zeros((0, 2), np.float32), 0.0
    for samples, rate, _ in file.track_blocks(next(iter(file.track_channels))):
        if samples.shape[1] == 2:
            rest = np.concatenate([rest, np.nan_to_num(samples).clip(-(2**16), 2**16)])
        size = _FRAME_COUNT * round(_FRAME_S * rate)
        while len(rest) >= size:
            yield rest[:size].reshape(_FRAME_COUNT, -1, 2), rate
            rest = rest[size:]
        if (read_s := read_s + len(samples) / rate) >= _MAX_SEARCHED_S:
            return


def _compare(frames: Audio, rate: int) -> tuple[float, str]:
    """A piece's power, and where its sound is: `left`, `right`, on `both`, or `apart`."""
    size = frames.shape[1]
    band = slice(*(round(hz * size / rate) for hz in _BAND_HZ))
    left, right = fft.rfft(frames.transpose(2, 0, 1) * np.hanning(size))[..., band]
    lefts, rights = (np.sum(np.abs(side) ** 2, axis=0) for side in (left, right))
    together = np.abs(np.sum(left * right.conj(), axis=0)).sum()
    power = float(lefts.sum() + rights.sum())
    if together**2 <= _MIN_COHERENCE * np.sqrt(lefts * rights).sum() ** 2:
        return power, "apart"
    if max(lefts.sum(), rights.sum()) < _MAX_LEVEL_RATIO * min(lefts.sum(), rights.sum()):
        return power, "both"
    return power, "left" if lefts.sum() > rights.sum() else "right"
