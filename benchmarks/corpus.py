"""Clips with reference texts, and calls built from them."""

import json
import random
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from scipy.signal import butter, lfilter

from macaw.audio import SAMPLE_RATE, Audio, AudioPreprocessingPipeline, ResampleStage
from macaw.evaluation.scoring import error_rate_percent as error_rate_percent
from macaw.evaluation.sound import room_noise
from macaw.evaluation.sound import wav as wav

GAP_S = 1.5
TURN_RANGE_S = (2, 8)


@dataclass(frozen=True, eq=False)
class Clip:
    audio: Audio
    text: str
    language: str

    @property
    def duration_s(self) -> float:
        return len(self.audio) / SAMPLE_RATE


@dataclass(frozen=True)
class Turn:
    start_s: float
    end_s: float
    text: str


@dataclass(frozen=True, eq=False)
class Call:
    audio: Audio
    turns: list[Turn]
    language: str
    room: str = ""

    @property
    def text(self) -> str:
        return " ".join(turn.text for turn in self.turns)


def read_clips(manifest: Path) -> list[Clip]:
    """A manifest has one JSON object a line: `audio` (a path from it), `text` and `language`."""
    decoder = AudioPreprocessingPipeline([ResampleStage()])
    lines = manifest.read_text(encoding="utf-8-sig").splitlines()
    return [
        Clip(
            decoder.process(manifest.parent / row["audio"]),
            row.get("text", ""),
            row.get("language", "en"),
        )
        for row in map(json.loads, filter(str.strip, lines))
    ]


def make_call(clips: Sequence[Clip]) -> Call:
    """The clips one after another, with room noise around each."""
    parts, turns = [room_noise(1)], []
    for seed, clip in enumerate(clips):
        offset_s = sum(map(len, parts)) / SAMPLE_RATE
        start_s, end_s = _sound_bounds_s(clip.audio)
        turns.append(Turn(offset_s + start_s, offset_s + end_s, clip.text))
        parts += [clip.audio, room_noise(GAP_S, seed)]
    return Call(np.concatenate(parts), turns, clips[0].language)


def random_call(clips: Sequence[Clip], turn_count: int, seed: int) -> Call:
    """Of clips as long as a turn of conversation, where the manifest has any."""
    shortest_s, longest_s = TURN_RANGE_S
    usable = [clip for clip in clips if shortest_s <= clip.duration_s <= longest_s] or list(clips)
    usable = [clip for clip in usable if clip.language == usable[0].language]
    rounds = -(-turn_count // len(usable))
    return make_call(random.Random(seed).sample(usable * rounds, turn_count))


def pcm16(audio: Audio) -> bytes:
    return np.rint(np.clip(audio, -1, 1) * 32767).astype("<i2").tobytes()


def _sound_bounds_s(audio: Audio) -> tuple[float, float]:
    """Where the level first and last stays within 30 dB of the peak for 30 ms. Uses no VAD."""
    hop = SAMPLE_RATE // 100
    without_rumble = lfilter(*butter(4, 120, "highpass", fs=SAMPLE_RATE), audio)
    power = np.add.reduceat(without_rumble**2, np.arange(0, len(audio), hop))
    loud = power >= power.max() / 1000
    held = np.flatnonzero(loud[:-2] & loud[1:-1] & loud[2:])
    return (held[0] / 100, (held[-1] + 3) / 100) if len(held) else (0, len(audio) / SAMPLE_RATE)
