"""deploy/nginx.conf, in a real nginx in front of two gateways."""

import asyncio
import contextlib
import socket
from types import SimpleNamespace
from urllib.parse import quote

import httpx
import pytest
from websockets.exceptions import InvalidStatus

from macaw.client import Client, FinalTranscript
from tests.support.clips import join, pcm16, wav
from tests.support.deepgram import listen
from tests.support.engine import write_manifest
from tests.support.live import open_socket
from tests.support.nginx import running_nginx
from tests.support.server import (
    running_server,
    scripted_server,
    wait_until_ready,
)
from tests.support.twilio import play_call
from tests.support.uploads import (
    CLOSING,
    FILE_PART,
    MULTIPART,
    TRANSCRIPTIONS,
    bearer,
    begun_upload,
    error_of,
    events_of,
    eventually,
    status_of,
    upload,
)

pytestmark = pytest.mark.full

KEY = "a-key-that-no-log-may-hold"


@pytest.fixture(scope="module")
def gateways(tmp_path_factory):
    """Each one's engine says the gateway's name, whatever it hears."""
    with contextlib.ExitStack() as stack:
        servers = {}
        for name in "ab":
            folder = tmp_path_factory.mktemp(name)
            write_manifest(folder, always=f"say {name}")
            server = running_server(
                wait=False,
                gateway_name=name,
                api_keys=KEY,
                model="scripted",
                manifests_dir=folder,
                cache_dir=folder / "cache",
                workers=1,
                max_upload_bytes="64MiB",
            )
            servers[name] = stack.enter_context(server)
        for server in servers.values():
            wait_until_ready(server)
        yield SimpleNamespace(**servers)


@pytest.fixture(scope="module")
def proxy(gateways, tmp_path_factory):
    with running_nginx(tmp_path_factory.mktemp("nginx"), gateways.a.port, gateways.b.port) as nginx:
        yield nginx


async def greeting(proxy, key=KEY, **options):
    async with open_socket(proxy, key, protocol="native", **options) as live:
        return await live.until("session.created", "session.resumed", "error")


def gateway_of(created):
    return created["resume_token"].partition(".")[0]


def mint(proxy, **query):
    url = f"{proxy.url}/v1/realtime/client_secrets"
    return httpx.post(url, headers=bearer(KEY), params=query, timeout=60).json()["value"]


async def test_a_room_stays_on_one_gateway_and_rooms_spread(proxy):
    used = set()
    for number in range(30):
        async with open_socket(proxy, KEY, room=f"room-{number}", participant_id="host") as host:
            created = await host.until("session.created")
            guest = await greeting(proxy, room=f"room-{number}", participant_id="guest")
        assert guest["session_id"] == created["session_id"]
        used.add(gateway_of(created))
    assert used == {"a", "b"}


@pytest.mark.parametrize("pattern", ["team {}", "{} café", "a/{}~b c", "{}:*"])
def test_a_room_is_found_however_its_name_is_escaped(proxy, pattern):
    for room in map(pattern.format, range(8)):
        escaped = quote(room, safe="")
        spellings = [
            escaped,
            escaped.replace("%20", "+").replace("~", "%7E"),
            quote(room, safe="/:*").lower(),
        ]
        url = f"{proxy.url}/v1/realtime/client_secrets?room="
        with httpx.Client(headers=bearer(KEY), timeout=60) as client:
            secrets = [client.post(url + spelling).json()["value"] for spelling in spellings]
        assert len({secret.partition(".")[0] for secret in secrets}) == 1, room


@pytest.mark.parametrize("pattern", ["CA{}", "{} desk+é/a"])
async def test_a_twilio_call_meets_its_listener(proxy, pattern):
    used = []
    # Where a room goes depends on the gateways' ports, so go on until each has had two.
    for room in map(pattern.format, range(40)):
        async with open_socket(proxy, KEY, room=room, listen_only="true") as listener:
            gateway = gateway_of(await listener.until("session.created"))
            await play_call(proxy, {"inbound": join("yes")}, f"/{quote(room)}", api_key=KEY)
            await asyncio.wait_for(listener.until("session.closed"), 20)
        assert listener.text == gateway
        used.append(gateway)
        if min(map(used.count, "ab")) == 2:
            return
    pytest.fail(f"The rooms did not spread: {used}")


@pytest.mark.parametrize("name", "ab")
async def test_a_cut_session_resumes_on_its_gateway(proxy, gateways, name):
    audio = pcm16(join(0.5, "order", 1.0))
    async with open_socket(getattr(gateways, name), KEY) as live:
        created = await live.until("session.created")
        await live.say(audio[:32_000])
        live.cut()
    query = {"resume_token": created["resume_token"], "last_seq": created["seq"]}
    for number in range(6):  # Not by luck, and whichever gateway a room would choose.
        async with open_socket(proxy, KEY, room=number or "", **query) as live:
            resumed = await live.until("session.resumed", "error")
            assert resumed.get("session_id") == created["session_id"]
            live.cut()
    async with open_socket(proxy, KEY, **query) as live:
        resumed = await live.until("session.resumed")
        await live.say(audio[resumed["received_bytes"] :])
        await live.finish()
    assert live.text == name


async def test_a_token_of_no_gateway_gets_macaws_own_refusal(proxy):
    assert (await greeting(proxy, resume_token="gone.123"))["code"] == "resume_failed"


@pytest.mark.parametrize("name", "ab")
async def test_a_client_secret_reaches_the_gateway_that_minted_it(proxy, gateways, name):
    secret = mint(getattr(gateways, name))
    as_browser = ["realtime", f"openai-insecure-api-key.{secret}"]
    for _ in range(4):
        assert gateway_of(await greeting(proxy, secret)) == name
    for _ in range(4):
        assert gateway_of(await greeting(proxy, None, subprotocols=as_browser)) == name


@pytest.mark.parametrize("name", "ab")
async def test_a_deepgram_token_reaches_the_gateway_that_granted_it(proxy, gateways, name):
    url = f"{getattr(gateways, name).url}/v1/auth/grant"
    token = httpx.post(url, headers=bearer(KEY)).json()["access_token"]
    for way in 2 * [{"auth": f"Token {token}"}, {"auth": None, "subprotocols": ["bearer", token]}]:
        async with listen(proxy, "/v2/listen", **way) as socket:
            await socket.until("Connected")
    for _ in range(2):
        url, body = f"{proxy.url}/v1/listen", wav(join("yes"))
        results = httpx.post(url, content=body, headers=bearer(token), timeout=60).json()["results"]
        assert results["channels"][0]["alternatives"][0]["transcript"] == name


async def test_a_secret_minted_for_a_room_opens_it(proxy):
    for room in map("lesson-{}".format, range(8)):
        async with open_socket(proxy, KEY, room=room, participant_id="host") as host:
            created = await host.until("session.created")
            guest = await greeting(proxy, mint(proxy, room=room), room=room)
        assert guest["session_id"] == created["session_id"]


async def test_the_page_may_open_a_socket_and_other_sites_may_not(proxy):
    assert (await greeting(proxy, headers={"origin": proxy.url}))["type"] == "session.created"
    foreign = {"origin": "https://example.com", **bearer(KEY)}
    assert httpx.get(f"{proxy.url}/v1/models", headers=foreign).status_code == 403


def test_uploads_spread(proxy):
    eventually(lambda: upload(proxy, wav(join("yes")), KEY).json()["text"] == "a")
    eventually(lambda: upload(proxy, wav(join("yes")), KEY).json()["text"] == "b")


def test_a_large_upload_of_unknown_length_arrives_whole(proxy):
    file = wav(join(1.0, "yes").repeat(24)[:, None].repeat(16, axis=1), rate=384_000)
    assert len(file) > 16 << 20
    pieces = (file[start : start + 65_536] for start in range(0, len(file), 65_536))
    response = httpx.post(
        proxy.url + TRANSCRIPTIONS,
        content=iter([FILE_PART, *pieces, CLOSING]),
        headers=MULTIPART | bearer(KEY),
        timeout=120,
    )
    assert response.json()["text"] in ("a", "b")


@pytest.mark.parametrize(
    ("key", "length", "status"), [("wrong", 50 << 20, 401), (KEY, 1 << 30, 413)]
)
def test_the_gateway_refuses_an_upload_before_its_body_is_sent(proxy, key, length, status):
    with begun_upload(proxy, length, key) as connection:
        connection.sendall(FILE_PART)
        assert status_of(connection) == status
    eventually(lambda: f'gateway_status="{status}"' in proxy.log)


def test_a_refusal_reaches_a_client_that_keeps_sending(proxy):
    assert error_of(upload(proxy, bytes(20 << 20), "wrong"), 401)["code"] == "invalid_api_key"


def test_an_event_stream_flows_while_the_engine_is_still_at_work(proxy, tmp_path):
    """The engine waits for a file, which is made only once the stream's first line is here."""
    go = tmp_path / "go"
    wait = f"all(iter(lambda: time.sleep(0.02) or not Path('{go}').exists(), False)) and 'late'"
    with httpx.stream(
        "POST",
        proxy.url + TRANSCRIPTIONS,
        files={"file": wav(join(40.0, "order"))},
        data={"stream": "true", "language": "en", "prompt": f"eval {wait}"},
        headers=bearer(KEY),
        timeout=60,
    ) as response:
        lines = response.iter_lines()
        assert next(lines).startswith(":")
        go.touch()
        assert events_of(lines)[-1]["text"] == "late"


def test_a_long_url_reaches_the_gateway(proxy):
    assert httpx.get(f"{proxy.url}/health?{'keyterm=word&' * 4000}").status_code == 200


def test_metrics_are_not_balanced(proxy):
    assert httpx.get(f"{proxy.url}/metrics", headers=bearer(KEY)).status_code == 404


async def test_with_a_gateway_down_the_other_serves_and_no_log_holds_a_secret(gateways, tmp_path):
    with socket.socket() as unheard:
        unheard.bind(("127.0.0.1", 0))
        with running_nginx(tmp_path, gateways.a.port, unheard.getsockname()[1]) as proxy:
            texts = [upload(proxy, wav(join("yes")), KEY).json()["text"] for _ in range(4)]
            assert texts == ["a"] * 4
            for number in range(8):
                assert gateway_of(await greeting(proxy, room=number)) == "a"

            secret = mint(proxy)
            offered = ["realtime", f"openai-insecure-api-key.{secret}"]
            token = (await greeting(proxy, None, subprotocols=offered))["resume_token"]
            await greeting(proxy, resume_token=token)
            # Where nginx has an error of its own to report.
            url = f"{proxy.url}/v1/realtime?resume_token=b.stranded"
            assert httpx.get(url, headers={"referer": url, **bearer(KEY)}).status_code == 404
    assert '"/v1/realtime" 101' in proxy.log
    assert 'gateway_status="502, 404"' in proxy.log
    assert [text for text in (KEY, secret, token, "stranded") if text in proxy.log] == []


async def test_a_full_gateway_passes_a_call_on_and_the_last_says_why(tmp_path):
    with contextlib.ExitStack() as stack:
        a, b = (
            stack.enter_context(scripted_server(tmp_path, gateway_name=name, max_sessions=limit))
            for name, limit in (("a", 1), ("b", 4))
        )
        proxy = stack.enter_context(running_nginx(tmp_path, a.port, b.port))
        async with contextlib.AsyncExitStack() as sockets:
            calls = [await sockets.enter_async_context(open_socket(proxy)) for _ in range(6)]
            answers = [await call.until("session.created", "error") for call in calls]
            assert sorted(map(gateway_of, answers[:5])) == list("abbbb")
            assert (answers[5]["code"], await calls[5].close_code()) == ("too_many_sessions", 1013)
            assert upload(proxy, wav(join("yes"))).status_code == 200
            for call in calls[:5]:
                await call.finish()
            for _ in range(5):
                await sockets.enter_async_context(listen(proxy))
            with pytest.raises(InvalidStatus) as refused:
                await sockets.enter_async_context(listen(proxy))
            assert refused.value.response.status_code == 503
            assert "full" in refused.value.response.headers["dg-error"]


@pytest.mark.parametrize("room", [None, "meeting"])
async def test_a_call_goes_on_through_another_gateway_when_its_own_is_killed(tmp_path, room):
    with contextlib.ExitStack() as stack:
        servers = {
            name: stack.enter_context(scripted_server(tmp_path, f"say {name}", gateway_name=name))
            for name in "ab"
        }
        proxy = stack.enter_context(running_nginx(tmp_path, *(s.port for s in servers.values())))
        async with Client(proxy.url).live(room=room) as session:
            finals = (event async for event in session if isinstance(event, FinalTranscript))
            await session.send(pcm16(join("order", 1, "train"))[:-20_000])
            first = await anext(finals)
            servers[first.text].process.kill()
            await session.close()
            (second,) = [final async for final in finals]
    assert {first.text, second.text} == {"a", "b"}
    assert second.start_ms == pytest.approx(len(join("order", 1)) / 16, abs=150)
