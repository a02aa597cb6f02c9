"""What an operator installs beside Macaw: nginx for upgrades, the systemd unit, the alert rules."""

import asyncio
import configparser
import json
import re
import signal
import socket
import subprocess
import sys
from contextlib import AsyncExitStack

import httpx
import pytest
import yaml
from deepgram import AsyncDeepgramClient
from deepgram.core.events import EventType

from macaw.client import Client, FinalTranscript, SessionResumed
from macaw.server.common.metrics import Metrics
from macaw.settings import Settings
from tests.support.clips import CLIPS, PROJECT, RATE, join, pcm16, wav
from tests.support.deepgram import RAW, listen, on_loopback
from tests.support.installed import made
from tests.support.jobs import JobApi
from tests.support.live import open_socket
from tests.support.nginx import Pair
from tests.support.operations import begin_drain, get, key_line, mint, record, records, reload
from tests.support.server import running_server
from tests.support.twilio import play_call
from tests.support.uploads import bearer, upload

pytestmark = pytest.mark.full

DEPLOY = PROJECT / "deploy"
TURN = join(0.3, "order", 0.8)


async def test_while_one_gateway_restarts_the_other_takes_all_that_is_new(tmp_path):
    async def greeting(key="key", **query):
        live = await sockets.enter_async_context(open_socket(proxy, key, **query))
        return await live.until("session.created", "error")

    with Pair(tmp_path, api_keys="key", drain_s=100) as pair:
        proxy, a = pair.proxy, pair.gateways["a"]
        secrets = [mint(a, "key") for _ in range(2)]
        token = httpx.post(f"{a.url}/v1/auth/grant", headers=bearer("key")).json()["access_token"]
        async with AsyncExitStack() as sockets:
            holding = await sockets.enter_async_context(open_socket(a, "key", room="old"))
            old = await holding.until("session.created")
            for _ in range(9):
                moving = await sockets.enter_async_context(Client(proxy.url, "key").live())
                if moving.created.resume_token.startswith("a."):
                    break
            await moving.send(pcm16(TURN))
            begin_drain(a)

            assert (await greeting(room="old"))["session_id"] == old["session_id"]
            rooms = {name: await greeting(room=name) for name in map("new-{}".format, range(8))}
            newcomers = [*rooms.values(), await greeting(), await greeting(secrets[0])]
            assert {each["resume_token"][:2] for each in newcomers} == {"b."}
            with JobApi(proxy.url, "key") as api, JobApi(proxy.url, token) as browser:
                for number in range(2):
                    assert upload(proxy, wav(TURN), "key").status_code == 200
                    assert browser.post("/v1/listen", content=wav(TURN)).status_code == 200
                    path = f"/v1/jobs/{api.ended(api.submit(wav(TURN)))['id']}/transcript"
                    for revision in map(str, range(4)):
                        saved = api.put(path, json={"segments": []}, headers={"if-match": revision})
                        assert saved.status_code == 200
                    for path in ("", f"/call-{number}"):
                        stream = await play_call(proxy, {"inbound": TURN}, path, api_key="key")
                        assert stream.close_code == 1000
                    async with listen(proxy, **RAW), listen(proxy, "/v1/vosk"):
                        assert get(proxy, "/ready").status_code == 200
            events = []
            async for event in moving:
                events.append(event)
                if isinstance(event, SessionResumed):
                    await moving.close()
            assert moving.created.resume_token.startswith("b.")
            assert [each.reason for each in events if isinstance(each, FinalTranscript)] == [
                "silence"
            ]

            a.process.send_signal(signal.SIGTERM)
            assert await asyncio.to_thread(a.process.wait) == 0
            assert upload(proxy, wav(TURN), "key").status_code == 200
            await pair.start_again("a")
            assert (await greeting(secrets[1]))["resume_token"].startswith("a.")
            for name, created in rooms.items():  # About half of them hash to `a`.
                assert (await greeting(room=name))["session_id"] == created["session_id"]
        used = get(pair.gateways["a"], "/v1/usage", "key").json()
        assert (used["calls"], used["jobs"]) == (5, 2)
        for server in pair.all_servers:
            assert "Traceback" not in server.log, server.log


def read_unit():
    text = (DEPLOY / "macaw@.service").read_text().replace("%i", "a")
    unit = configparser.ConfigParser(strict=False, interpolation=None)
    unit.read_string(text)
    return unit["Service"], dict(re.findall(r"(?m)^Environment=(\w+)=(.*)", text))


def test_systemd_accepts_the_unit(tmp_path):
    text = (DEPLOY / "macaw@.service").read_text().replace("/opt/macaw", sys.prefix)
    (path := tmp_path / "macaw@a.service").write_text(text)
    checked = subprocess.run(["systemd-analyze", "verify", path], capture_output=True, text=True)
    assert (checked.returncode, "macaw@a" in checked.stderr) == (0, False), checked.stderr
    service, environment = read_unit()
    settings = Settings(**{name[6:].lower(): value for name, value in environment.items()})
    assert int(service["TimeoutStopSec"]) > settings.drain_s + settings.shutdown_deadline_s


async def test_under_the_units_settings_a_cut_call_is_an_error_and_replays_the_same(tmp_path):
    """With the real model, and Deepgram's own SDK."""
    (tmp_path / "keys").write_text(key_line("line", "key"))
    settings = {name[6:].lower(): value for name, value in read_unit()[1].items()}
    settings |= {"keys_file": tmp_path / "keys", "data_dir": tmp_path / "data", "workers": 1}
    settings |= {"capture_dir": tmp_path / "captures", "log_format": "json", "drain_s": 1}
    del settings["cache_dir"]
    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as systemd:
        systemd.bind(address := str(tmp_path / "notify"))
        systemd.settimeout(30)
        with running_server(env={"NOTIFY_SOCKET": address}, **settings) as server:
            assert systemd.recv(100) == b"READY=1"
            assert reload(server)["keys"] == 1
            client = AsyncDeepgramClient(api_key="key", environment=on_loopback(server))
            async with client.listen.v1.connect(model="nova-3", **RAW) as connection:
                messages, errors = asyncio.Queue(), []
                connection.on(EventType.MESSAGE, messages.put_nowait)
                connection.on(EventType.ERROR, errors.append)
                listening = asyncio.create_task(connection.start_listening())
                await connection.send_media(
                    pcm16(join(TURN, CLIPS["train"].audio[: 3 * RATE // 2]))
                )
                assert (await messages.get()).speech_final
                begin_drain(server)
                await listening
            cut = messages.get_nowait()
            assert (cut.is_final, cut.speech_final, len(errors)) == (True, False, 1)
            assert server.process.wait(30) == 0
            call = record(server, "call ended")
            assert (call["turns"], call["warnings"]) == (2, ["turn_cut_short"])
            assert not records(server, "out of time: giving up the work in hand")
    command = [sys.executable, "-m", "macaw", "replay", tmp_path / "captures" / call["capture"]]
    replayed = subprocess.run(command, capture_output=True, text=True, cwd=tmp_path)
    assert (replayed.returncode, replayed.stdout.splitlines()[-1]) == (0, "0 of 2 turns differ")
    assert "coffee" in replayed.stdout


def test_promtool_accepts_the_rules_and_each_alert_fires_on_its_fault(tmp_path):
    promtool = made(".venv-promtool/usr/bin/promtool")
    subprocess.run([promtool, "check", "config", DEPLOY / "prometheus.yml"], check=True)
    gateway = 'job="macaw",instance="a"'
    latency = f"macaw_final_latency_seconds_bucket{{{gateway},le="
    # Each series has 20 good minutes, and then 20 bad ones.
    series = {
        f"up{{{gateway}}}": "1x20 0x20",
        'up{job="macaw",instance="never started"}': "0x41",
        f'macaw_refused_sessions_total{{{gateway},reason="load"}}': "0x20 1+1x20",
        latency + '"1"}': "0+10x20 200x20",
        latency + '"5"}': "0+10x41",
        latency + '"+Inf"}': "0+10x41",
        f"macaw_live_load{{{gateway}}}": "0.4x20 0.8x20",
        f"process_cpu_seconds_total{{{gateway}}}": "0+10x20 255+55x20",
        f'macaw_worker_restarts_total{{{gateway},model="m"}}': "0x20 1+1x20",
        f"macaw_usage_stored{{{gateway}}}": "1x20 0x20",
        f"macaw_reload_succeeded{{{gateway}}}": "1x20 0x20",
    }
    counts = {"19m": 0, "40m": len(alert_rules())}
    test = {
        "interval": "1m",
        "input_series": [{"series": name, "values": values} for name, values in series.items()],
        "promql_expr_test": [
            {
                "expr": 'count(ALERTS{alertstate="firing"}) or vector(0)',
                "eval_time": time,
                "exp_samples": [{"labels": "{}", "value": count}],
            }
            for time, count in counts.items()
        ],
    }
    rules = {"rule_files": [str(DEPLOY / "alerts.yml")], "tests": [test]}
    (tmp_path / "test.yml").write_text(json.dumps(rules))
    subprocess.run([promtool, "test", "rules", tmp_path / "test.yml"], check=True)


def alert_rules():
    (group,) = yaml.safe_load((DEPLOY / "alerts.yml").read_text())["groups"]
    return group["rules"]


def test_every_metric_that_an_alert_names_exists():
    text = Metrics().render()[0].decode()
    exported = {*re.findall(r"# TYPE (\w+)", text), *re.findall(r"(?m)^\w+", text)}
    for rule in alert_rules():
        named = set(re.findall(r"\b(?:macaw|process)_\w+", rule["expr"]))
        assert named <= exported, rule["alert"]
        assert named or rule["expr"].startswith("up{")
