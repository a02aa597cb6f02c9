"""The Deepgram plugins of LiveKit and Pipecat, unmodified, on real speech."""

import asyncio

import pytest
from livekit import rtc
from livekit.agents.stt import SpeechEventType as Kind
from livekit.agents.utils import http_context
from livekit.plugins import deepgram
from pipecat.frames.frames import (
    InputAudioRawFrame,
    TranscriptionFrame,
    VADUserStartedSpeakingFrame,
    VADUserStoppedSpeakingFrame,
)
from pipecat.services.deepgram.flux.stt import DeepgramFluxSTTService
from pipecat.services.deepgram.stt import DeepgramSTTService
from pipecat.tests.utils import SleepFrame, run_test

from tests.support.clips import RATE, join, pcm16
from tests.support.deepgram_types import check_strictly, real_speech
from tests.support.live import says

pytestmark = pytest.mark.full

SPEECH = real_speech()


def chunks(audio):
    data = pcm16(audio)
    return [data[at : at + 3200] for at in range(0, len(data), 3200)]


def livekit_frames(audio):
    return [rtc.AudioFrame(chunk, RATE, 1, len(chunk) // 2) for chunk in chunks(audio)]


@pytest.mark.parametrize("flux", [False, True])
async def test_livekit_streams(server, caplog, flux):
    if flux:
        url = f"{server.url}/v2/listen"
        plugin = deepgram.STTv2(base_url=url, api_key="unused", eager_eot_threshold=0.3)
    else:
        plugin = deepgram.STT(base_url=f"{server.url}/v1/listen", api_key="unused")
    async with http_context.open(), plugin, plugin.stream() as stream:
        for frame in livekit_frames(join(SPEECH.audio, 1)):
            stream.push_frame(frame)
            await asyncio.sleep(0.05)
        stream.end_input()
        events = [event async for event in stream if event.type != Kind.RECOGNITION_USAGE]
    kinds = [event.type for event in events]
    assert kinds[0] == Kind.START_OF_SPEECH
    assert kinds[-2:] == [Kind.FINAL_TRANSCRIPT, Kind.END_OF_SPEECH]
    assert (Kind.PREFLIGHT_TRANSCRIPT in kinds) == flux
    finals = [event.alternatives[0] for event in events if event.type == Kind.FINAL_TRANSCRIPT]
    assert says(" ".join(final.text for final in finals), SPEECH.text)
    assert says(" ".join(word for final in finals for word in final.words), SPEECH.text)
    # The plugin has no types for replies. It logs whatever it cannot read, and goes on.
    assert not [
        record.message for record in caplog.records if record.levelname in ("WARNING", "ERROR")
    ]


async def test_livekit_recognises_a_recording(server):
    plugin = deepgram.STT(base_url=f"{server.url}/v1/listen", api_key="unused")
    async with http_context.open(), plugin:
        event = await plugin.recognize(livekit_frames(SPEECH.audio))
    assert says(event.alternatives[0].text, SPEECH.text)


async def transcribe_in_pipeline(service, frames):
    # The helper runs the service inside a real pipeline, between a source and a sink.
    frames, _ = await run_test(service, frames_to_send=[SleepFrame(0.5), *frames, SleepFrame(4)])
    finals = [frame for frame in frames if isinstance(frame, TranscriptionFrame)]
    assert says(" ".join(final.text for final in finals), SPEECH.text)
    return finals


async def test_pipecat_has_its_turn_finalised(server):
    service = DeepgramSTTService(base_url=server.url, api_key="unused")
    # It falls back to Deepgram's own host if it cannot use the address.
    address = service._client._client_wrapper.get_environment().production
    assert address == f"ws://127.0.0.1:{server.port}"
    # Without the last silence, only `Finalize` can end the turn.
    audio = [InputAudioRawFrame(chunk, RATE, 1) for chunk in chunks(SPEECH.audio[:-3200])]
    turn = [VADUserStartedSpeakingFrame(), *audio, VADUserStoppedSpeakingFrame()]
    finals = await transcribe_in_pipeline(service, turn)
    assert finals[-1].finalized
    check_strictly([final.result.dict(exclude_unset=True) for final in finals])


async def test_pipecat_flux(server):
    service = DeepgramFluxSTTService(
        url=f"ws://127.0.0.1:{server.port}/v2/listen", api_key="unused"
    )
    audio = [InputAudioRawFrame(chunk, RATE, 1) for chunk in chunks(join(SPEECH.audio, 3))]
    check_strictly([final.result for final in await transcribe_in_pipeline(service, audio)], True)
