"""Make the test clips in this folder. All of them are synthetic speech, from Piper's voices.

pip install piper-tts && python tests/clips/synthesise.py
"""

import json
from pathlib import Path

import numpy as np
import soundfile
from huggingface_hub import hf_hub_download
from piper import PiperVoice
from scipy.signal import resample_poly

RATE = 16_000
FOLDER = Path(__file__).parent
CLIPS = {
    "weather": ("ljspeech", "The weather will be cold and windy tomorrow morning."),
    "order": ("john", "I would like to order a large cup of coffee."),
    "train": ("john", "Our train leaves the station after dinner."),
    "yes": ("ljspeech", "Yes."),
    "no": ("john", "No."),
    "okay": ("ljspeech", "Okay."),
    "fifty_five": ("ljspeech", "Fifty five people came to the meeting."),
    "sixes": ("john", "The code is six six six."),
    "rare_word": ("ljspeech", "Please send the report to Zyntrava before Friday."),
    "story": (
        "ljspeech",
        "The old man walked down to the river every morning and watched the small boats go past "
        "the bridge while the children played in the garden behind the school and their mothers "
        "talked about the price of bread and the long winter that was coming to the village.",
    ),
}


def load_voice(name):
    path = f"en/en_US/{name}/medium/en_US-{name}-medium.onnx"
    model, config = (hf_hub_download("rhasspy/piper-voices", path + end) for end in ("", ".json"))
    return PiperVoice.load(model, config)


def trim(audio):
    """Cut the silence at both ends, so that tests know where the speech starts and stops."""
    loud = np.flatnonzero(np.abs(audio) > 0.02 * np.abs(audio).max())
    return audio[loud[0] : loud[-1]]


def main():
    voices = {name: load_voice(name) for name in {voice for voice, _ in CLIPS.values()}}
    rows = []
    for name, (voice, text) in CLIPS.items():
        audio = np.concatenate([part.audio_float_array for part in voices[voice].synthesize(text)])
        audio = 0.5 * trim(resample_poly(audio, RATE, voices[voice].config.sample_rate))
        soundfile.write(FOLDER / f"{name}.flac", audio, RATE, subtype="PCM_16")
        duration_s = round(len(audio) / RATE, 3)
        rows.append(
            {"audio": f"{name}.flac", "text": text, "language": "en", "duration": duration_s}
        )
    (FOLDER / "clips.jsonl").write_text("".join(json.dumps(row) + "\n" for row in rows))


if __name__ == "__main__":
    main()
