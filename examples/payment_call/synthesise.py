"""Make call.ulaw: a caller orders, presses the star key, and reads a test card in four groups.

    pip install piper-tts && python examples/payment_call/synthesise.py

The speech is synthetic, from a Piper voice. The file is raw mu-law at 8 kHz, as on a phone line.
"""

from pathlib import Path

import numpy as np
import soundfile
from huggingface_hub import hf_hub_download
from piper import PiperVoice
from scipy.signal import resample_poly

RATE = 8000
VOICE = "en/en_US/john/medium/en_US-john-medium.onnx"
STAR_KEY_HZ = (941, 1209)
GROUPS = ("Four zero zero zero", "Zero five six six", "Five five six six", "Five five five six")

voice = PiperVoice.load(
    *(hf_hub_download("rhasspy/piper-voices", VOICE + end) for end in ("", ".json"))
)


def speech(text: str) -> np.ndarray:
    audio = np.concatenate([part.audio_float_array for part in voice.synthesize(text)])
    return 0.5 * resample_poly(audio, RATE, voice.config.sample_rate)


def silence(seconds: float) -> np.ndarray:
    return np.zeros(round(seconds * RATE))


times_s = np.arange(RATE // 5) / RATE
star = sum(0.2 * np.sin(2 * np.pi * hz * times_s) for hz in STAR_KEY_HZ)
parts = [silence(0.3), speech("I would like to pay my bill."), silence(0.7), star, silence(2)]
for group in GROUPS:
    parts += [speech(group), silence(0.7)]
parts += [silence(0.5), speech("Thank you very much."), silence(0.5)]
target = Path(__file__).with_name("call.ulaw")
soundfile.write(target, np.concatenate(parts), RATE, format="RAW", subtype="ULAW")
