"""Jigasi gives no sign of OpenAI's dialect but a model's name, and reads errors in its shape."""

import pytest

from tests.support.clips import join, pcm16
from tests.support.live import b64, open_socket


@pytest.mark.parametrize("model", ["gpt-realtime-2", "gpt-4o-realtime-preview"])
async def test_its_model_names_mean_the_default(keyed_server, model):
    transcription = {"model": "gpt-realtime-whisper", "prompt": "say heard"}
    async with open_socket(keyed_server, "key", model=model) as socket:
        session = {"audio": {"input": {"transcription": transcription}}}
        await socket.command("session.update", session=session)
        await socket.command("input_audio_buffer.append", audio=b64(pcm16(join("yes"))))
        await socket.command("input_audio_buffer.commit")
        done = await socket.until("conversation.item.input_audio_transcription.completed", "error")
    assert done["transcript"] == "heard"


async def test_a_refusal_before_the_first_frame_has_both_shapes(keyed_server):
    async with open_socket(keyed_server, "key", model="nonesuch") as socket:
        refusal = await socket.until("error")
    assert refusal["code"] == refusal["error"]["code"] == "model_not_found"
