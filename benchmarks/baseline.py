"""What one would write in an afternoon: Silero in front of unmodified faster-whisper, greedy.

    python -m benchmarks.baseline MODEL_FOLDER PORT THREADS

It has Macaw's debounce times and the few routes and events that the benchmark uses. It imports
nothing from Macaw.
"""

import asyncio
import sys
from collections import deque
from pathlib import Path
from typing import Annotated

import numpy as np
import onnxruntime
import soundfile
import uvicorn
from fastapi import FastAPI, Form, UploadFile, WebSocket, WebSocketDisconnect
from faster_whisper import BatchedInferencePipeline, WhisperModel
from faster_whisper.utils import get_assets_path
from numpy.typing import NDArray

FRAME_SAMPLES, FRAME_MS = 512, 32
START_FRAMES, END_FRAMES, PRE_ROLL_FRAMES = 8, 10, 10
Samples = NDArray[np.float32]


class Segmenter:
    def __init__(self, silero: onnxruntime.InferenceSession) -> None:
        self._silero = silero
        self._state = dict.fromkeys("hc", np.zeros((1, 1, 128), np.float32))
        self._frames = deque([np.zeros(FRAME_SAMPLES, np.float32)])
        self._position_ms = self._run_frames = self._onset_ms = 0
        self._speaking = False

    def push(self, frame: Samples) -> tuple[int, int, Samples] | None:
        """The start, end and audio of the turn that this frame ends, if it does."""
        with_context = np.concatenate([self._frames[-1][-64:], frame])[None]
        score, *state = self._silero.run(None, {"input": with_context, **self._state})
        self._state = dict(zip("hc", state, strict=True))
        self._frames.append(frame)
        self._position_ms += FRAME_MS
        self._run_frames = 0 if (score.item() > 0.5) == self._speaking else self._run_frames + 1
        while not self._speaking and len(self._frames) > PRE_ROLL_FRAMES + START_FRAMES:
            self._frames.popleft()
        if self._run_frames < (END_FRAMES if self._speaking else START_FRAMES):
            return None
        changed_ms = self._position_ms - self._run_frames * FRAME_MS
        self._speaking, self._run_frames = not self._speaking, 0
        if self._speaking:
            self._onset_ms = changed_ms
            return None
        return self._onset_ms, changed_ms, np.concatenate(self._frames)


def create_app(folder: str, threads: int) -> FastAPI:
    app = FastAPI()
    model = WhisperModel(folder, compute_type="int8", cpu_threads=threads)
    options = onnxruntime.SessionOptions()
    options.intra_op_num_threads = 1
    silero = onnxruntime.InferenceSession(next(Path(get_assets_path()).glob("silero*")), options)

    def transcribe(audio: Samples, language: str) -> str:
        segments, _ = model.transcribe(audio, language, beam_size=1, without_timestamps=True)
        return "".join(segment.text for segment in segments).strip()

    @app.get("/ready")
    def ready() -> None: ...

    @app.post("/v1/audio/transcriptions")
    def upload(file: UploadFile, language: Annotated[str, Form()]) -> dict[str, str]:
        # The benchmark sends 16 kHz mono, and faster-whisper's own decoder fails on PyAV 19.
        audio, _ = soundfile.read(file.file, dtype="float32")
        segments, _ = BatchedInferencePipeline(model).transcribe(audio, language, beam_size=1)
        return {"text": "".join(segment.text for segment in segments).strip()}

    @app.websocket("/v1/realtime")
    async def realtime(socket: WebSocket, language: str) -> None:
        async def answer(turn: tuple[int, int, Samples], earlier: asyncio.Future[None]) -> None:
            start_ms, end_ms, audio = turn
            await earlier
            text = await asyncio.to_thread(transcribe, audio, language)
            times = {"segment_id": start_ms, "start_ms": start_ms, "end_ms": end_ms}
            await socket.send_json({"type": "transcript.final", "text": text, **times})

        await socket.accept()
        await socket.send_json({"type": "session.created"})
        segmenter, unread = Segmenter(silero), bytearray()
        latest: asyncio.Future[None] = asyncio.ensure_future(asyncio.sleep(0))
        try:
            while data := (await socket.receive()).get("bytes"):
                unread += data
                while len(unread) >= 2 * FRAME_SAMPLES:
                    frame = np.frombuffer(unread[: 2 * FRAME_SAMPLES], "<i2") / np.float32(32768)
                    del unread[: 2 * FRAME_SAMPLES]
                    if turn := segmenter.push(frame):
                        latest = asyncio.create_task(answer(turn, latest))
            await latest
            await socket.close()
        except WebSocketDisconnect:
            latest.cancel()

    return app


if __name__ == "__main__":
    served = create_app(sys.argv[1], int(sys.argv[3]))
    uvicorn.run(served, port=int(sys.argv[2]), log_level="warning", ws_ping_interval=None)
