"""Keys, secrets and models that share one server."""

import asyncio
import contextlib

import httpx
import pytest
from websockets.exceptions import InvalidStatus

from macaw.server.common.errors import HttpError
from macaw.server.common.intake import Intake
from macaw.server.common.keyring import Keyring
from macaw.server.common.upload_slots import UploadSlots
from macaw.settings import Settings
from tests.support.clips import join, wav
from tests.support.engine import write_manifest
from tests.support.live import open_socket
from tests.support.server import scripted_server

KEY, OTHER_KEY = "first-key", "second-key"


@pytest.fixture(scope="module")
def shared(tmp_path_factory):
    folder = tmp_path_factory.mktemp("models")
    for name in ("second", "third"):
        write_manifest(folder, name)
    with scripted_server(
        folder,
        api_keys=f"{KEY},{OTHER_KEY}",
        max_sessions=10,
        max_kept_sessions=4,
        max_sockets_per_secret=2,
        max_loaded_models=2,
    ) as server:
        yield server
        assert "Traceback" not in server.log


def post(server, path, key=KEY, **options):
    return httpx.post(server.url + path, headers={"Authorization": f"Bearer {key}"}, **options)


def mint(server, session=None, **query):
    path = "/v1/realtime/client_secrets"
    return post(server, path, params=query, json={"session": session}).json()["value"]


async def answer(server, key, **query):
    async with open_socket(server, key, **{"protocol": "native", **query}) as socket:
        return await socket.until("session.created", "session.resumed", "error")


async def test_one_key_cannot_take_the_last_socket_and_a_proxy_can_ask_for_a_status(shared):
    async with contextlib.AsyncExitStack() as stack:
        for _ in range(9):
            await stack.enter_async_context(open_socket(shared, KEY))
        assert "other keys" in (await answer(shared, KEY))["message"]
        last = await stack.enter_async_context(open_socket(shared, OTHER_KEY))
        assert (await last.until("session.created", "error"))["type"] == "session.created"
        with pytest.raises(InvalidStatus, match="503"):
            await answer(shared, OTHER_KEY, headers={"X-Macaw-Refuse-With": "503"})
    metrics = httpx.get(f"{shared.url}/metrics", headers={"Authorization": f"Bearer {KEY}"}).text
    assert 'macaw_refused_sessions_total{reason="key_share"} 1.0' in metrics
    assert "raise MACAW_MAX_SESSIONS" in shared.log


def test_nor_the_last_upload_slot():
    slots = UploadSlots(10, Keyring(Settings(api_keys="a,b")), Intake())
    with contextlib.ExitStack() as stack:
        for _ in range(9):
            stack.enter_context(slots.take("greedy"))
        with pytest.raises(HttpError, match="busy"):
            stack.enter_context(slots.take("greedy"))
        stack.enter_context(slots.take("modest"))


@pytest.mark.parametrize("by_secret", [False, True])
async def test_dropped_sockets_evict_only_those_of_their_key_or_secret(shared, by_secret):
    greedy, modest = (mint(shared), mint(shared)) if by_secret else (KEY, OTHER_KEY)
    tokens = []
    for key in [modest] + [greedy] * 8:
        async with open_socket(shared, key) as socket:
            tokens.append((await socket.until("session.created"))["resume_token"])
            socket.cut()
    resumed = await answer(shared, modest, resume_token=tokens[0], last_seq=1)
    assert resumed["type"] == "session.resumed"
    assert (await answer(shared, greedy, resume_token=tokens[1]))["code"] == "resume_failed"


async def test_a_model_is_reserved_or_refused_when_it_is_chosen(shared):
    async with (
        open_socket(shared, KEY, model="second") as holder,
        open_socket(shared, KEY) as other,
    ):
        assert (await answer(shared, KEY, model="third"))["code"] == "too_many_models"
        assert (await other.configure(model="third"))["code"] == "too_many_models"
        assert (await other.configure(partial_model="third"))["code"] == "too_many_models"
        assert (await other.configure())["config"]["model"] == "scripted"
        form = {"data": {"model": "third", "stream": "true"}, "files": {"file": wav(join("yes"))}}
        assert post(shared, "/v1/audio/transcriptions", **form).status_code == 503
        assert (await holder.configure(model="third", language="klingon"))["type"] == "error"
        assert (await other.configure(model="third"))["code"] == "too_many_models"
        assert (await holder.configure(model="third"))["config"]["model"] == "third"
        await holder.finish()
        assert (await other.configure(model="second"))["config"]["model"] == "second"


@pytest.mark.full
async def test_the_servers_partial_model_always_has_its_place(tmp_path):
    for name in ("quick", "other"):
        write_manifest(tmp_path, name)
    with scripted_server(tmp_path, partial_model="quick", max_loaded_models=2) as server:
        form = {"data": {"model": "other"}, "files": {"file": wav(join("yes"))}}
        assert post(server, "/v1/audio/transcriptions", **form).status_code == 503
    with scripted_server(
        tmp_path, wait=False, partial_model="quick", max_loaded_models=1
    ) as server:
        assert server.process.wait(60) == 1
        assert "raise MACAW_MAX_LOADED_MODELS" in server.log


async def test_a_secret_opens_only_its_room_and_its_name(shared):
    secret = mint(shared, room="lobby", participant_id="ana")
    async with open_socket(shared, KEY, room="lobby") as host:
        lobby = await host.until("session.created")
        for query in (
            {"room": "board"},
            {"participant_id": "bo"},
            {"resume_token": lobby["resume_token"]},
        ):
            assert (await answer(shared, secret, **query))["code"] == "secret_scope"
        assert "native" in (await answer(shared, secret, protocol="openai"))["error"]["message"]
        async with open_socket(shared, secret, protocol="native") as guest:
            created = await guest.until("session.created")
            assert (created["session_id"], created["participant_id"]) == (
                lobby["session_id"],
                "ana",
            )
            await guest.say(bytes(640), name="bo")
            assert (await guest.until("error"))["code"] == "secret_scope"
            assert (await guest.configure(channel_participants=["bo"]))["code"] == "secret_scope"
    assert post(shared, "/v1/realtime/client_secrets?room=").status_code == 400


@pytest.mark.parametrize("protocol", ["native", ""])
async def test_options_named_at_minting_hold_and_openais_defaults_do_not_leak(shared, protocol):
    named = {"transcription": {"language": "de"}, "turn_detection": {"threshold": 0.7}}
    secret = mint(shared, {"audio": {"input": named}})
    usual = (await answer(shared, KEY))["config"]
    config = (await answer(shared, secret, protocol=protocol, language="fr"))["config"]
    assert config == usual | {"language": "de", "vad_sensitivity": "low"}
    phone = mint(shared, {"input_audio_format": "g711_ulaw"})
    config = (await answer(shared, phone, protocol=protocol))["config"]
    assert config == usual | {"input_encoding": "mulaw", "input_sample_rate": 8000}


async def test_a_secret_holds_only_so_many_sockets(shared):
    secret = mint(shared)
    async with open_socket(shared, secret), open_socket(shared, secret):
        assert (await answer(shared, secret))["code"] == "too_many_sessions"
        assert (await answer(shared, mint(shared)))["type"] == "session.created"


async def test_a_secret_for_no_room_joins_one_with_a_warning_unless_forbidden(shared, tmp_path):
    assert (await answer(shared, mint(shared), room="any"))["type"] == "session.created"
    assert "MACAW_SECRETS_NEED_ROOM" in shared.log
    with scripted_server(tmp_path, api_keys=KEY, secrets_need_room=True) as strict:
        assert (await answer(strict, mint(strict), room="any"))["code"] == "secret_scope"
        assert (await answer(strict, mint(strict)))["type"] == "session.created"


async def test_whoever_joins_late_is_told_the_clock_the_state_and_the_lock(shared):
    async with (
        open_socket(shared, KEY, room="late", participant_id="ana") as ana,
        open_socket(shared, KEY, room="late"),
    ):
        await ana.say(join(0.5, "story")[:32_000])
        await ana.until("vad.speech_start")
        await ana.configure()
        async with open_socket(shared, KEY, room="late") as late, asyncio.timeout(30):
            await late.until("speaker.locked")
    created, state, locked = late.messages
    assert (created["timestamp_ms"], created["state"]) == (2000, "active")
    assert state["state"] == "active"
    assert created["active_speaker_id"] == locked["participant_id"] == "ana"
