"""The synthetic test clips, and ways to build audio from them."""

import io
import json
import os
import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import soundfile
from scipy.signal import lfilter

from macaw.evaluation.scoring import error_rate_percent

RATE = 16_000
PROJECT = Path(__file__).resolve().parents[2]
# Public corpora that are too large to commit; CONTRIBUTING describes the folder.
EVALUATION_AUDIO = Path(os.environ.get("EVALUATION_AUDIO", PROJECT.parent / "shared" / "audio"))


@dataclass(frozen=True)
class Clip:
    path: Path
    text: str

    @property
    def audio(self):
        return soundfile.read(self.path, dtype="float32")[0]


def read_manifest(path):
    rows = [json.loads(line) for line in path.read_text(encoding="utf-8").splitlines()]
    return [{**row, "audio": path.parent / row["audio"]} for row in rows]


CLIPS = {
    row["audio"].stem: Clip(row["audio"], row["text"])
    for row in read_manifest(PROJECT / "tests" / "clips" / "clips.jsonl")
}


def room_noise(seconds, dbfs=-70, seed=0):
    noise = lfilter([1], [1, -0.9], np.random.default_rng(seed).normal(size=int(seconds * RATE)))
    return (noise / noise.std() * 10 ** (dbfs / 20)).astype("float32")


def join(*parts):
    """Clip names, seconds of room noise and arrays, one after the other."""

    def samples(part):
        if isinstance(part, str):
            return CLIPS[part].audio
        return part if isinstance(part, np.ndarray) else room_noise(part)

    return np.concatenate([samples(part) for part in parts])


def pcm16(audio):
    return (np.clip(audio, -1, 1) * 32767).astype("<i2").tobytes()


def wav(audio, rate=RATE):
    file = io.BytesIO()
    soundfile.write(file, audio, rate, format="WAV", subtype="PCM_16")
    return file.getvalue()


def words(text):
    return re.findall(r"[\w']+", text.lower())


def word_error_rate(reference, text):
    return error_rate_percent([(reference, text, "en")]) / 100
