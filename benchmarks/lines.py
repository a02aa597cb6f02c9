"""Echo, key presses and whispers on simulated lines, measured without a speech model.

For `echo`, the manifest lists the two sides of each call, one after the other. It takes about a
minute for five calls.
"""

import argparse
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from itertools import product
from pathlib import Path

import numpy as np
from scipy.signal import butter, fftconvolve, istft, resample, resample_poly, sosfilt, stft

from benchmarks.corpus import read_clips
from macaw.audio import SAMPLE_RATE, Audio, StreamingPreprocessor
from macaw.audio.dtmf import COLUMN_HZ, KEYS, ROW_HZ, DtmfDetector
from macaw.audio.echo.channels import without_echo
from macaw.vad import FRAME_MS, FRAME_SAMPLES, SpanFinder

_MARGIN_FRAMES = 8


@dataclass(frozen=True)
class Line:
    """How the far side comes back on the near side."""

    loss_db: float
    delay_ms: float
    ring_ms: float = 2.5
    """The time in which the path's response falls by 9 dB."""
    drift_ppm: float = 0
    jump_ms: float = 0
    """The delay moves by this much, back and forth, every 10 s."""
    is_g711: bool = False
    noise_dbfs: float = -100

    def carry(self, near: Audio, far: Audio, seed: int = 0) -> Audio:
        random = np.random.default_rng(seed)
        times_ms = np.arange(round(8 * self.ring_ms * 16)) / 16
        response = random.standard_normal(len(times_ms)) * np.exp(-times_ms / self.ring_ms)
        response[0] = np.linalg.norm(response)  # The direct sound.
        echo = fftconvolve(far, response)[: len(far)]
        echo *= 10 ** (-self.loss_db / 20) * np.std(far) / np.std(echo)
        if self.drift_ppm:
            echo = resample(echo, round(len(echo) * (1 + self.drift_ppm / 1e6)))
        at = np.arange(len(near))
        at -= np.round(16 * (self.delay_ms + self.jump_ms * (at // 160_000 % 2))).astype(int)
        line = near + np.where(at >= 0, echo[at.clip(0, len(echo) - 1)], 0)
        line += 10 ** (self.noise_dbfs / 20) * random.standard_normal(len(line))
        return (through_g711(line) if self.is_g711 else line).astype(np.float32)


LINES = {
    "Hybrid, 28 dB down, 150 ms": Line(28, 150),
    "G.711, 15 dB down, 500 ms": Line(15, 500, is_g711=True),
    "Loud, 6 dB down, 40 ms": Line(6, 40, is_g711=True),
    "Noisy, 30 dB down, 250 ms": Line(30, 250, noise_dbfs=-58),
    "Drift of 200 ppm, 20 dB down": Line(20, 200, drift_ppm=200, is_g711=True),
    "Jumps of 20 ms, 20 dB down": Line(20, 120, jump_ms=20),
    "Jumps of 100 ms, 20 dB down": Line(20, 120, jump_ms=100),
    "Loudspeaker in a room, 15 dB down": Line(15, 180, ring_ms=50),
    "Bleed, 12 dB down, 3 ms": Line(12, 3, ring_ms=25),
}


def through_g711(audio: Audio) -> Audio:
    """The telephone's band, at 8 kHz, in 8 bits on the mu-law curve."""
    band = butter(2, (250, 3500), "bandpass", fs=SAMPLE_RATE, output="sos")
    narrow = resample_poly(sosfilt(band, audio), 1, 2).clip(-1, 1)
    steps = np.round(127 * np.log1p(255 * np.abs(narrow)) / np.log(256))
    return resample_poly(np.sign(narrow) * (256 ** (steps / 127) - 1) / 255, 2, 1)[: len(audio)]


def whispered(audio: Audio, seed: int = 0) -> Audio:
    """Noise in the shape of the speech's formants, at -45 dBFS, in a quiet room."""
    random = np.random.default_rng(seed)
    *_, speech = stft(audio, nperseg=FRAME_SAMPLES, noverlap=384)
    *_, noise = stft(random.standard_normal(len(audio)), nperseg=FRAME_SAMPLES, noverlap=384)
    cepstra = np.fft.irfft(np.log(np.abs(speech) + 1e-9), axis=0)
    cepstra[30:-29] = 0  # What is left has no pitch.
    tilt = np.linspace(0, 16, len(speech)).clip(max=1)[:, None]
    shaped = noise * tilt * np.exp(np.fft.rfft(cepstra, axis=0).real)
    whisper = istft(shaped, nperseg=FRAME_SAMPLES, noverlap=384)[1][: len(audio)]
    whisper *= 10 ** (-45 / 20) / whisper.std()
    return (whisper + 10 ** (-72 / 20) * random.standard_normal(len(whisper))).astype(np.float32)


def key_presses(
    keys: str, tone_ms: int, dbfs: float, twist_db: float = 0, deviation: float = 0
) -> Audio:
    """Each key's tones, then as long a silence. The softer tone has the level `dbfs`."""
    phases = 2 * np.pi * (1 + deviation) * np.arange(16 * tone_ms) / SAMPLE_RATE
    low, high = (2**0.5 * 10 ** ((dbfs + max(0, db)) / 20) for db in (-twist_db, twist_db))
    places = (divmod(KEYS.index(key), 4) for key in keys)
    tones = [
        low * np.sin(ROW_HZ[row] * phases) + high * np.sin(COLUMN_HZ[column] * phases)
        for row, column in places
    ]
    return np.pad(tones, ((0, 0), (0, len(phases)))).ravel().astype(np.float32)


def keys_heard(audio: Audio) -> str:
    detector = DtmfDetector()
    frames = np.pad(audio, (0, -len(audio) % FRAME_SAMPLES)).reshape(-1, FRAME_SAMPLES)
    return "".join(key for frame in frames.astype(np.float32) for key, _ in detector.process(frame))


def key_rows(recordings: list[Audio]) -> Iterator[str]:
    """Every key twice, through G.711, with noise 20 dB under the softer tone."""
    keys, random = "".join(2 * key for key in KEYS), np.random.default_rng(0)
    cases = list(product((40, 70, 300), (-36, -24, -15), (-8, 0, 4), (-0.015, 0, 0.015)))
    right = 0
    for case in cases:
        tones = np.pad(key_presses(keys, *case), random.integers(FRAME_SAMPLES))
        noise = 10 ** ((case[1] - 20) / 20) * random.standard_normal(len(tones))
        right += keys_heard(through_g711(tones + noise)) == keys
    yield f"Runs of {len(keys)} key presses that were heard exactly: {right} of {len(cases)}"
    minutes = sum(map(len, recordings)) / SAMPLE_RATE / 60
    false_count = sum(len(keys_heard(audio)) for audio in recordings)
    yield f"Key presses heard in {minutes:.0f} minutes without any: {false_count}"


def cancelled(near: Audio, far: Audio) -> Audio:
    return np.concatenate([block[0] for block in without_echo([(near, far)], 2)])


def speech_frames(audio: Audio) -> np.ndarray:
    """Which frames VAD would hand to an engine."""
    finder, is_speech = SpanFinder(), np.zeros(len(audio) // FRAME_SAMPLES, bool)
    finder.detector.debouncer.listens_for_whispers = True  # As in a session.
    for span in finder.feed(StreamingPreprocessor().process_frame(audio)) + finder.flush():
        is_speech[span.start_ms // FRAME_MS : span.end_ms // FRAME_MS] = True
    return is_speech


def _energies(audio: Audio) -> np.ndarray:
    frames = audio[: len(audio) - len(audio) % FRAME_SAMPLES].reshape(-1, FRAME_SAMPLES)
    return np.vecdot(frames, frames)


def measure_echo(
    calls: list[tuple[Audio, Audio]], line: Line, cancel: Callable[[Audio, Audio], Audio]
) -> str:
    """Echo that VAD takes for speech, and the near speaker's frames kept under the far one's."""
    totals = np.zeros(6)
    for seed, (near, far) in enumerate(calls):
        clean, heard = line.carry(near, far * 1e-9, seed), line.carry(near, far, seed)
        before_s = time.process_time()
        output = cancel(heard, far)
        cpu_s = time.process_time() - before_s
        truth, passed = speech_frames(clean), speech_frames(output)
        nearby = np.convolve(truth, np.ones(2 * _MARGIN_FRAMES + 1), "same") > 0
        own, echo = _energies(clean), _energies(heard - clean)
        both = truth & (own > own.max() / 1000) & (echo > echo.max() / 1000)
        kept = both & passed & (_energies(output) > own / 4)
        echoed = speech_frames(heard) & ~nearby
        counts = [each.sum() for each in (echoed, passed & ~nearby, both, kept)]
        totals += [*counts, cpu_s, len(truth)]
    echoed, left, both, kept, cpu_s, frame_count = totals
    seconds = [f"{count * FRAME_MS / 1000:.1f}" for count in (echoed, left)]
    cpu_share = cpu_s * 1000 / FRAME_MS / frame_count
    return " | ".join([*seconds, f"{kept / both:.1%}", f"{cpu_share:.2%}"])


def echo_rows(calls: list[tuple[Audio, Audio]]) -> Iterator[str]:
    changed = sum(
        not np.array_equal(cancelled(one, other), one)
        for call in calls
        for one, other in (call, call[::-1])
    )
    yield f"Channels without echo that were changed: {changed} of {2 * len(calls)}\n"
    yield "| Line | Echo taken for speech, s | Left, s | Double talk kept | CPU, of a core |"
    yield "|---|---|---|---|---|"
    for name, line in LINES.items():
        yield f"| {name} | {measure_echo(calls, line, cancelled)} |"


def read_calls(manifest: Path) -> list[tuple[Audio, Audio]]:
    """Near and far sides. They start together, so that the two often talk at once."""
    sides = [clip.audio for clip in read_clips(manifest)]
    pairs = zip(sides[1::2], sides[::2], strict=True)
    return [(np.roll(near[: len(far)], -3 * SAMPLE_RATE), far[: len(near)]) for near, far in pairs]


def whisper_rows(recordings: list[Audio]) -> Iterator[str]:
    counts = np.zeros(2)
    for whisper in map(whispered, recordings):
        is_loud = _energies(whisper) > _energies(whisper).max() / 300
        counts += [(is_loud & speech_frames(whisper)).sum(), is_loud.sum()]
    yield f"Whispered sound that VAD hands to the engine: {counts[0] / counts[1]:.1%}"


def main() -> None:
    parts: dict[str, Callable[[Path], Iterator[str]]] = {
        "echo": lambda manifest: echo_rows(read_calls(manifest)),
        "keys": lambda manifest: key_rows([clip.audio for clip in read_clips(manifest)]),
        "whispers": lambda manifest: whisper_rows([clip.audio for clip in read_clips(manifest)]),
    }
    parser = argparse.ArgumentParser("python -m benchmarks.lines", description=__doc__)
    parser.add_argument("--manifest", type=Path, required=True, help=read_clips.__doc__)
    parser.add_argument("part", choices=parts)
    options = parser.parse_args()
    for row in parts[options.part](options.manifest):
        print(row, flush=True)


if __name__ == "__main__":
    main()
