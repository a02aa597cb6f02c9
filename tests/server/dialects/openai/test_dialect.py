import json

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from macaw.engine import Result
from macaw.errors import EngineError, MacawError
from macaw.server.dialects.openai.dialect import OPENAI_ONLY_TYPES, OpenAIDialect
from macaw.server.dialects.openai.options import OpenAIOptions
from tests.support.clips import CLIPS, join
from tests.support.live import b64, encode, open_socket, says
from tests.support.session import Call

T = "conversation.item.input_audio_transcription"
SPEECH = b64(encode(join(1, "order", 1), rate=24_000))


def nested(**parts):
    return {"type": "transcription", "audio": {"input": parts}}


@pytest.mark.parametrize(
    ("handshake", "greeting", "is_native"),
    [
        ({}, "session.created", True),
        ({"intent": "transcription", "protocol": "native"}, "session.created", True),
        ({"protocol": "openai"}, "session.created", False),
        ({"intent": "transcription"}, "session.created", False),
        ({"subprotocols": ["realtime"]}, "session.created", False),
        ({"headers": {"X-Stainless-Lang": "python"}}, "session.created", False),
        ({"headers": {"OpenAI-Beta": "realtime=v1"}}, "session.created", False),
        (
            {"intent": "transcription", "subprotocols": ["realtime", "openai-beta.realtime-v1"]},
            "transcription_session.created",
            False,
        ),
    ],
)
async def test_the_handshake_chooses_the_dialect(server, handshake, greeting, is_native):
    async with open_socket(server, **handshake) as socket:
        message = json.loads(await socket.connection.recv())
    assert (message["type"], "resume_token" in message) == (greeting, is_native)


@pytest.mark.parametrize(
    "query", [{"intent": "transcription"}, {}], ids=["declared", "first frame"]
)
async def test_a_turn_under_server_vad(server, query):
    async with open_socket(server, **query) as socket:
        await socket.command("input_audio_buffer.append", audio=SPEECH)
        completed = await socket.until(f"{T}.completed")
    assert socket.messages[0]["session"]["id"]
    assert [m["type"].rpartition(".")[2] for m in socket.messages if m["type"] != f"{T}.delta"] == [
        *("created", "speech_started", "speech_stopped", "committed", "added", "done", "completed")
    ]
    assert socket.messages[1]["audio_start_ms"] == pytest.approx(700, abs=64)
    assert says(completed["transcript"], CLIPS["order"].text)
    assert says("".join(m["delta"] for m in socket.of(f"{T}.delta")), completed["transcript"])


async def test_a_model_without_vad_waits_for_commits_and_an_empty_one_is_no_error(server):
    async with open_socket(server, intent="transcription", model="gpt-realtime-whisper") as socket:
        await socket.command("input_audio_buffer.append", audio=SPEECH)
        await socket.command("input_audio_buffer.clear")
        await socket.command("input_audio_buffer.commit")
        await socket.until("input_audio_buffer.committed")
        assert (await socket.until(f"{T}.completed"))["transcript"] == ""
    assert len(socket.of("input_audio_buffer.cleared")) == 1
    assert not socket.of("input_audio_buffer.speech_started") + socket.of("error")


async def test_updates_merge_reply_in_their_own_form_and_fail_whole(server):
    async with open_socket(server, intent="transcription") as socket:
        flat = {"input_audio_format": "g711_alaw", "input_audio_transcription": {"prompt": "kept"}}
        await socket.command("transcription_session.update", session=flat)
        reply = await socket.until("transcription_session.updated")
        assert reply["session"].items() >= flat.items()
        bad = nested(turn_detection=None, transcription={"language": "xx"})
        await socket.command("session.update", session=bad, event_id="mine")
        assert (await socket.until("error"))["error"]["event_id"] == "mine"
        await socket.command("session.update", session=nested(transcription={"language": "de"}))
        now = (await socket.until("session.updated"))["session"]["audio"]["input"]
    assert now["transcription"] == {"prompt": "kept", "language": "de"}
    assert (now["format"]["type"], now["turn_detection"]["type"]) == ("audio/pcma", "server_vad")


@pytest.mark.parametrize("partial_text", ["", "some early words"])
def test_a_failed_turn_clears_any_deltas_that_went_out(partial_text):
    call = Call(lambda request: Result(partial_text) if request.partial else EngineError("broke"))
    call.say(join("order", 1))
    dialect = OpenAIDialect(OpenAIOptions())
    kinds = [m["type"] for event in call.events for m in dialect.write(event, 0)]
    expected = [f"{T}.failed", f"{T}.completed"] if partial_text else [f"{T}.failed"]
    assert kinds[kinds.index(f"{T}.failed") :] == expected


names = st.sampled_from(
    [
        "audio",
        "input",
        "format",
        "type",
        "rate",
        "transcription",
        "model",
        "language",
        "languages",
        "keywords",
        "turn_detection",
        "threshold",
        "silence_duration_ms",
        "include",
        "input_audio_format",
        "input_audio_transcription",
    ]
)
values = st.recursive(
    st.none() | st.integers() | st.floats() | names | st.sampled_from(["pcm16", "semantic_vad"]),
    lambda inner: st.dictionaries(names, inner, max_size=3) | st.lists(inner, max_size=2),
    max_leaves=6,
)


def obeys(call, dialect, message):
    try:
        for command in dialect.read(json.dumps(message)):
            call.do(command)
    except MacawError:
        return False
    return True


@settings(max_examples=400)
@given(st.sampled_from(OPENAI_ONLY_TYPES), values | values.map(lambda v: {"audio": {"input": v}}))
def test_any_event_is_obeyed_or_refused(kind, value):
    call, dialect = Call(), OpenAIDialect(OpenAIOptions())
    before = call.session.config_of(call.client)
    is_obeyed = obeys(call, dialect, {"type": kind, "session": value, "audio": value})
    replies = [message["type"] for event in call.events for message in dialect.write(event, 0)]
    assert replies == ([f"{kind}d"] if is_obeyed and "update" in kind else [])
    assert is_obeyed or call.session.config_of(call.client) == before


@pytest.mark.parametrize("kind", OPENAI_ONLY_TYPES)
def test_a_sound_event_is_obeyed_and_a_broken_one_refused(kind):
    call, dialect = Call(), OpenAIDialect(OpenAIOptions())
    session = nested(transcription={"language": "de"})
    assert obeys(call, dialect, {"type": kind, "session": session, "audio": b64(bytes(64))})
    assert not obeys(call, dialect, {"type": kind, "session": "text", "audio": 7})


@pytest.mark.parametrize(("eagerness", "setting"), [("low", "low"), ("auto", "medium")])
def test_semantic_vad_is_the_semantic_strategy(eagerness, setting):
    session = nested(turn_detection={"type": "semantic_vad", "eagerness": eagerness})
    call = Call(**OpenAIOptions().updated(session).core_settings())
    config = call.session.config_of(call.client)
    names = ("commit_strategy", "turn_eagerness", "min_silence_duration_ms")
    assert [config[name] for name in names] == ["semantic", setting, 300]
