"""The life of one Ray cluster and its gateway, in order. test_ray.py runs this file, isolated."""

import asyncio
import os
import re
import signal
from pathlib import Path

import httpx
import pytest

from tests.model_copies import speaker
from tests.support.clips import CLIPS, RATE, join, wav
from tests.support.engine import write_manifest
from tests.support.live import open_socket, says, transcribe_live
from tests.support.order import assert_protocol_order
from tests.support.ray_cluster import HEAD_ADDRESS, running_cluster
from tests.support.server import running_server, wait_until_ready
from tests.support.uploads import error_of, eventually, upload

pytestmark = pytest.mark.full

FINALS_ONLY = {"enable_partial_transcripts": False}
SHORT = wav(join("yes"))
LONG = wav(join(*["story", 3.0] * 5))


@pytest.fixture(scope="module")
def cluster():
    with running_cluster() as running:
        yield running


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("models")


@pytest.fixture(scope="module")
def gateway(cluster, folder):
    """Its default model is scripted, so that a test can hold a request on a chosen node."""
    write_manifest(folder, on_load=f"touch {folder / 'loaded'}")
    write_manifest(folder, "broken", on_load="raise")
    (folder / "cache").mkdir()
    prepared = Path(os.environ.get("MACAW_CACHE_DIR") or "~/.cache/macaw").expanduser()
    for model in prepared.glob("whisper-tiny-*"):
        (folder / "cache" / model.name).symlink_to(model)
    settings = {"model": "scripted", "manifests_dir": folder, "cache_dir": folder / "cache"}
    settings["speaker_model"] = speaker.TARGET
    with running_server("--ray-address", HEAD_ADDRESS, wait=False, **settings) as server:
        yield server
        assert server.log.count("Traceback") == server.log.count("in _play")  # Scripted ones.


def process_ids(path):
    return [int(line) for line in path.read_text().split()] if path.exists() else []


def node_of(cluster, process_id):
    (node,) = [n for n in cluster.nodes if process_id in [p.pid for p in n.processes()]]
    return node


def requests_started(gateway):
    metrics = httpx.get(f"{gateway.url}/metrics", timeout=60).text
    return sum(map(float, re.findall(r"macaw_queue_wait_seconds_count\S* (\S+)", metrics)))


def spread_upload(gateway, cluster, path):
    """The nodes that worked on one long upload."""
    response = upload(gateway, LONG, language="en", prompt=f"touch {path}; sleep 1; say word")
    ran = process_ids(path)
    assert response.json()["text"].split() == ["word"] * len(ran)
    path.unlink()
    return {node_of(cluster, process_id) for process_id in ran}


def test_a_cluster_without_cores_is_not_ready_and_says_why(gateway):
    eventually(lambda: "waiting for a Ray node" in gateway.log, 120)
    error_of(httpx.get(f"{gateway.url}/ready"), 503)
    assert "_ray_timestamp" not in gateway.log


def test_the_first_node_makes_it_ready(gateway, cluster, tmp_path):
    node = cluster.add_node("--num-cpus=3")
    wait_until_ready(gateway)
    assert spread_upload(gateway, cluster, tmp_path / "ran") == {node}


def test_a_node_that_joins_later_shares_a_long_upload(gateway, cluster, tmp_path):
    cluster.add_node()
    both = set(cluster.nodes[1:])
    eventually(lambda: spread_upload(gateway, cluster, tmp_path / "ran") == both, 120)


async def test_a_real_model_serves_beside_the_default(gateway):
    clip = CLIPS["order"]
    assert says(upload(gateway, wav(clip.audio), model="whisper-tiny").json()["text"], clip.text)
    live = await transcribe_live(gateway, join(0.5, "order", 1.0), model="whisper-tiny")
    assert says(live.text, clip.text)


def test_a_side_model_runs_on_the_nodes(gateway):
    talk = wav(join("weather", 11.0, "order", 11.0, "fifty_five"))
    reply = upload(gateway, talk, language="en", prompt="say word", response_format="diarized_json")
    assert [segment["speaker"] for segment in reply.json()["segments"]] == ["A", "B", "A"]


def test_errors_come_back_as_they_do_locally(gateway):
    assert "scripted" in error_of(upload(gateway, SHORT, prompt="raise"), 422)["message"]
    error = error_of(upload(gateway, SHORT, model="broken"), 503)
    assert "cannot load model broken" in error["message"]
    assert "in transcribe" in gateway.log
    assert "in __init__" in gateway.log
    error = error_of(upload(gateway, SHORT, prompt="return Result(b'bytes')"), 422)
    assert "Result.text is bytes" in error["message"]


async def test_an_abandoned_request_is_interrupted(gateway, tmp_path):
    for number in range(5):  # More than there are workers.
        path = tmp_path / str(number)
        async with open_socket(gateway) as live:
            await live.configure(prompt=f"touch {path}; sleep 3600", **FINALS_ONLY)
            await live.say(join("yes", 1.0))
            await asyncio.to_thread(eventually, path.exists)
            await live.command("session.cancel")
    assert "replacing a worker" not in gateway.log


@pytest.mark.parametrize("mishap", ["freeze", "kill"])
async def test_no_turn_is_lost_with_a_node(gateway, cluster, tmp_path, mishap):
    """The node that freezes has three workers: trying each would use up the turn's attempts."""
    if mishap == "kill":
        cluster.add_node()  # In place of the one that froze.
    ran, held = tmp_path / "ran", tmp_path / "held"
    turns = ["yes", "order", "weather", "no"]
    async with open_socket(gateway) as live:
        # The first request never ends, so its node dies with the turn in hand.
        script = f"touch {ran}; once {held}; hang"
        await live.configure(prompt=script, language="en", **FINALS_ONLY)
        await live.configure(audio_timeout_ms=60_000)  # The second turn waits for the new node.
        await live.say(join(0.5, turns[0], 1.5))
        await asyncio.to_thread(eventually, held.exists)
        victim = node_of(cluster, process_ids(ran)[0])
        rest = join(turns[1], 1.5, turns[2], 1.5, turns[3], 1.5)
        await live.say(rest[:RATE])
        started = requests_started(gateway)
        getattr(victim, mishap)()
        await live.until("transcript.final", "error")
        assert requests_started(gateway) == started + 1
        await live.say(rest[RATE:])
        await live.finish()
    victim.kill()
    assert not live.of("error")
    assert_protocol_order(live.messages)
    # The scripted engine's text is the number of samples that it was given.
    undisturbed = await transcribe_live(
        gateway, join(0.5, *[part for turn in turns for part in (turn, 1.5)]), **FINALS_ONLY
    )
    assert len(live.finals) == len(turns)
    assert live.text == undisturbed.text


def test_a_crashed_worker_is_replaced(gateway, tmp_path):
    ran = tmp_path / "ran"
    response = upload(gateway, SHORT, prompt=f"touch {ran}; once {tmp_path / 'crashed'}; crash")
    assert response.status_code == 200
    assert len(set(process_ids(ran))) == 2


def test_a_gpu_that_the_engine_cannot_use_does_not_limit_the_workers(gateway, cluster, folder):
    """Ray is told of a GPU that is not there."""
    node = cluster.add_node("--num-cpus=3", "--num-gpus=1")
    loaded = folder / "loaded"
    eventually(lambda: len(set(process_ids(loaded)) & {p.pid for p in node.processes()}) == 3, 180)


def test_a_stopped_gateway_leaves_no_worker_behind(gateway, cluster, tmp_path):
    upload(gateway, SHORT, prompt=f"touch {tmp_path / 'ran'}")
    (worker,) = process_ids(tmp_path / "ran")
    gateway.process.send_signal(signal.SIGTERM)
    assert gateway.process.wait(60) == 0, gateway.log
    eventually(lambda: not Path(f"/proc/{worker}").exists())


@pytest.mark.parametrize(
    ("address", "env", "cause"),
    [
        ("127.0.0.1:1", None, "refused"),
        ("ray://127.0.0.2:10001", None, "HOST:PORT"),
        (HEAD_ADDRESS, {"RAY_AUTH_TOKEN": "wrong"}, "token"),
    ],
)
def test_a_cluster_that_cannot_be_joined_is_one_clear_line(cluster, address, env, cause):
    with running_server("--ray-address", address, env=env, wait=False) as server:
        assert server.process.wait(120) != 0
        assert re.search(f"cannot join the Ray cluster.*{cause}", server.log), server.log
        assert "Traceback" not in server.log
