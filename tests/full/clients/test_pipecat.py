import pytest
from pipecat.frames.frames import (
    InputAudioRawFrame,
    TranscriptionFrame,
    VADUserStartedSpeakingFrame,
    VADUserStoppedSpeakingFrame,
)
from pipecat.services.openai.stt import OpenAIRealtimeSTTService, OpenAISTTService
from pipecat.tests.utils import SleepFrame, run_test

from tests.support.clips import CLIPS, RATE, join, pcm16
from tests.support.live import says

pytestmark = pytest.mark.full

SERVICES = {
    "batch": lambda server: OpenAISTTService(base_url=f"{server.url}/v1", api_key="unused"),
    "batch with probabilities": lambda server: OpenAISTTService(
        base_url=f"{server.url}/v1", api_key="unused", include_prob_metrics=True
    ),
    "realtime": lambda server: OpenAIRealtimeSTTService(
        base_url=server.socket_url, api_key="unused"
    ),
    "realtime with server VAD": lambda server: OpenAIRealtimeSTTService(
        base_url=server.socket_url, api_key="unused", turn_detection={"type": "server_vad"}
    ),
}


@pytest.mark.parametrize("name", SERVICES)
async def test_a_pipeline_transcribes_a_turn(server, name):
    data = pcm16(join(0.5, "order", 1))
    audio = [InputAudioRawFrame(data[at : at + 640], RATE, 1) for at in range(0, len(data), 640)]
    turn = [VADUserStartedSpeakingFrame(), *audio, VADUserStoppedSpeakingFrame()]
    # The helper runs the service inside a real pipeline, between a source and a sink.
    frames, _ = await run_test(
        SERVICES[name](server), frames_to_send=[SleepFrame(0.5), *turn, SleepFrame(4)]
    )
    (text,) = [frame.text for frame in frames if isinstance(frame, TranscriptionFrame)]
    assert says(text, CLIPS["order"].text)
