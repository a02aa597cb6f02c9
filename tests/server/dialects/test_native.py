import json

import pytest

from tests.support.clips import CLIPS, join
from tests.support.live import open_socket, says, transcribe_live


async def test_the_greeting_gives_the_settings_in_force(server):
    async with open_socket(server, language="EN", model="whisper-1") as socket:
        created = await socket.until("session.created")
    assert (created["seq"], created["model"]) == (1, "whisper-base")
    assert len(created["resume_token"]) >= 43
    assert created["config"].items() >= {"language": "en", "min_silence_duration_ms": 300}.items()


@pytest.mark.parametrize(
    ("frame", "code"),
    [
        ("{", "invalid_json"),
        ("[" * 100_000, "invalid_json"),
        ("[]", "invalid_command"),
        ({"type": "dance"}, "unknown_command"),
        ({"type": "session.configure", "input_sample_rate": 1}, "invalid_setting"),
        ({"type": "session.configure", "model": "missing"}, "model_not_found"),
        ({"type": "participant.audio", "participant_id": "a", "audio": "!"}, "invalid_command"),
        ({"type": "participant.audio", "audio": ""}, "invalid_request"),
        ({"type": "participant.leave", "participant_id": "nobody"}, "unknown_participant"),
    ],
    ids=lambda value: str(value)[:30],
)
async def test_a_bad_command_is_recoverable(server, frame, code):
    async with open_socket(server) as socket:
        await socket.connection.send(frame if isinstance(frame, str) else json.dumps(frame))
        error = await socket.until("error")
        assert (error["code"], error["recoverable"]) == (code, True)
        assert (await socket.configure())["config"] == socket.messages[0]["config"]


@pytest.mark.parametrize(
    "query",
    [{"model": "missing"}, {"language": "xx"}, {"protocol": "x"}, {"resume_token": "guess"}],
)
async def test_a_bad_query_is_explained_and_closed(server, query):
    async with open_socket(server, **query) as socket:
        assert not (await socket.until("error"))["recoverable"]
        assert await socket.close_code() == 1008


async def test_manual_turns_wait_for_a_commit_which_is_always_answered(server):
    async with open_socket(server, language="en") as socket:
        await socket.configure(commit_strategy="manual", enable_partial_transcripts=False)
        await socket.say(join("weather"))
        await socket.command("input_audio_buffer.clear")
        await socket.until("input_audio_buffer.cleared")
        await socket.say(join("order", 1, "train", 1))
        for _ in range(2):
            await socket.command("input_audio_buffer.commit")
        await socket.finish()
    cleared, spoken, empty = (final["text"] for final in socket.of("transcript.final"))
    assert says(spoken, f"{CLIPS['order'].text} {CLIPS['train'].text}")
    assert (cleared, empty, socket.of("transcript.partial")) == ("", "", [])


async def test_cancel_discards_pending_speech(server):
    async with open_socket(server) as socket:
        await socket.say(join("order"))
        await socket.command("session.cancel")
        assert (await socket.until("session.closed"))["reason"] == "client_cancel"
        assert await socket.close_code() == 1000
    assert not socket.of("transcript.final")


async def test_timeouts_close_a_socket_that_sends_nothing(server):
    async with open_socket(server) as socket:
        await socket.configure(silence_timeout_ms=100, hold_timeout_ms=100)
        assert (await socket.until("session.closed"))["reason"] == "hold_timeout"
    assert [event["state"] for event in socket.of("session.state")] == ["hold", "closing", "closed"]


async def test_durations_change_where_turns_start_and_end(server):
    settings = {"min_speech_duration_ms": 1000, "min_silence_duration_ms": 1500}
    socket = await transcribe_live(server, join("order", 1, "train", 2), **settings)
    (start,), (end,) = socket.of("vad.speech_start"), socket.of("vad.speech_end")
    assert start["detected_at_ms"] - start["timestamp_ms"] >= 1000
    assert end["detected_at_ms"] - end["timestamp_ms"] == pytest.approx(1500, abs=32)


async def test_another_model_loads_for_the_next_turn(server):
    base, tiny = [
        (await transcribe_live(server, join("order"), model=model)).finals[0]
        for model in ("whisper-base", "whisper-tiny")
    ]
    assert says(tiny["text"], CLIPS["order"].text)
    assert tiny["confidence"] != base["confidence"]
