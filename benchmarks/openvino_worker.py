"""Transcribes arrays with OpenVINO GenAI's own defaults, and prints each text and time as JSON.

    python -I openvino_worker.py MODEL_FOLDER THREADS LANGUAGE CLIPS.npz

It runs in OpenVINO's environment, and imports nothing from Macaw.
"""

import json
import sys
import time

import numpy as np
from openvino_genai import WhisperPipeline


def main(folder: str, threads: str, language: str, clips_path: str) -> None:
    pipeline = WhisperPipeline(folder, "CPU", INFERENCE_NUM_THREADS=int(threads))

    def timed(audio: np.ndarray) -> tuple[str, float]:
        samples, started_s = audio.tolist(), time.monotonic()
        result = pipeline.generate(samples, language=f"<|{language}|>", task="transcribe")
        return result.texts[0].strip(), time.monotonic() - started_s

    clips = list(np.load(clips_path).values())
    timed(clips[0][:80_000])  # Warms it up.
    print(json.dumps(list(map(timed, clips))))


if __name__ == "__main__":
    main(*sys.argv[1:])
