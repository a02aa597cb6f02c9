"""What a client sees when workers die or freeze, and what is left when the gateway does."""

import asyncio
import contextlib
import re
import signal
import threading

import httpx
import psutil
import pytest

from macaw.session.filters import PassThroughFilter
from tests.support.clips import join, pcm16, wav
from tests.support.engine import write_manifest
from tests.support.live import open_socket
from tests.support.order import assert_protocol_order
from tests.support.server import running_server
from tests.support.uploads import error_of, eventually, upload
from tests.support.workers import until

SPEECH = join("weather", 1.0)


@contextlib.contextmanager
def scripted_server(folder, engine_config=None, **settings):
    write_manifest(folder, **(engine_config or {}))
    places = {"manifests_dir": folder, "cache_dir": folder / "cache"}
    with running_server(model="scripted", **places, **settings) as server:
        yield server
        assert "Traceback" not in server.log


@pytest.fixture(scope="module")
def gateway(tmp_path_factory):
    with scripted_server(tmp_path_factory.mktemp("gateway"), workers=2) as server:
        yield server


def workers_of(server):
    return psutil.Process(server.process.pid).children()


def is_gone(process):
    try:
        return process.status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


def stalls_once(marker, text):
    """A script whose first run writes its worker's id to `marker` and never ends."""
    return f"say {text}; once {marker}.once; touch {marker}; hang"


def waits_for(gate):
    return f"eval list(iter(lambda: time.sleep(0.02) or Path('{gate}').exists(), True))"


async def worker_in(marker):
    await until(lambda: marker.exists() and marker.read_text())
    return psutil.Process(int(marker.read_text()))


async def speak(socket, prompt):
    await socket.configure(prompt=prompt, enable_partial_transcripts=False)
    await socket.say(SPEECH)


@pytest.mark.parametrize("blow", [signal.SIGKILL, signal.SIGSTOP])
async def test_a_turn_and_an_upload_outlive_their_workers(gateway, tmp_path, blow):
    async with open_socket(gateway) as socket:
        await speak(socket, stalls_once(tmp_path / "turn", "spoken"))
        victims = [await worker_in(tmp_path / "turn")]
        script = stalls_once(tmp_path / "upload", "uploaded")
        reply = asyncio.create_task(asyncio.to_thread(upload, gateway, wav(SPEECH), prompt=script))
        victims.append(await worker_in(tmp_path / "upload"))
        for victim in victims:
            victim.send_signal(blow)
        await socket.until("transcript.final", "error")
        await socket.finish()
    assert_protocol_order(socket.messages)
    assert (socket.text, socket.of("error")) == ("spoken", [])
    assert (await reply).json()["text"] == "uploaded"
    await until(lambda: all(map(is_gone, victims)))


async def test_a_turn_that_kills_workers_is_an_error_and_the_session_goes_on(gateway):
    async with open_socket(gateway) as socket:
        await speak(socket, "crash")
        error = await socket.until("error")
        await speak(socket, "say next")
        await socket.until("transcript.final")
        await socket.finish()
    assert (error["code"], error["recoverable"]) == ("engine_failed", True)
    assert socket.text == "next"


async def test_pings_are_answered_while_a_whole_recording_waits_for_a_worker(gateway, tmp_path):
    gate = tmp_path / "gate"
    async with open_socket(gateway) as socket:
        await socket.configure(prompt=waits_for(gate), enable_partial_transcripts=False)
        await socket.connection.send(pcm16(SPEECH) * 16)
        await socket.until("vad.speech_start")
        await socket.command("session.close")
        for _ in range(2):  # The first may still be read together with the command.
            await asyncio.wait_for(await socket.connection.ping(), 60)
        gate.touch()
        await socket.until("session.closed")
    assert len(socket.finals) == 16


async def test_a_decoder_that_crashes_costs_its_upload_and_no_call(gateway, tmp_path):
    gate, audio = tmp_path / "gate", wav(join(*[SPEECH, 11.0] * 8))
    async with open_socket(gateway) as socket:
        script = f"touch {tmp_path / 'began'}; {waits_for(gate)}"
        reply = asyncio.create_task(asyncio.to_thread(upload, gateway, audio, prompt=script))
        await until((tmp_path / "began").exists)
        (decoder,) = (fork for child in workers_of(gateway) for fork in child.children())
        decoder.send_signal(signal.SIGSEGV)
        gate.touch()
        assert error_of(await reply, 400)["code"] == "decoder_crashed"
        await speak(socket, "say spoken")
        assert (await socket.finish()).text == "spoken"
    assert upload(gateway, wav(SPEECH), prompt="say next").json()["text"] == "next"


@pytest.mark.full
def test_ready_is_honest_and_no_worker_outlives_a_killed_gateway(tmp_path):
    gate = tmp_path / "gate"

    def ready():
        with contextlib.suppress(httpx.TransportError):
            return httpx.get(f"{server.url}/ready", timeout=60)

    with scripted_server(tmp_path, {"always": waits_for(gate)}, workers=2, wait=False) as server:
        assert "is loading" in error_of(eventually(ready), 503)["message"]
        gate.touch()
        eventually(lambda: ready().is_success)
        gate.unlink()
        for worker in workers_of(server):
            worker.kill()
        eventually(lambda: "is restarting" in ready().text)
        assert httpx.get(f"{server.url}/health").is_success
        gate.touch()
        eventually(lambda: ready().is_success and len(workers_of(server)) == 2)

        workers = workers_of(server)
        eventually(lambda: all(worker.num_threads() > 1 for worker in workers))  # Past its set-up.
        workers[0].suspend()
        server.process.kill()
        eventually(lambda: all(map(is_gone, workers)))


@pytest.mark.full
async def test_a_sigterm_to_every_process_delivers_finals_and_waits_for_no_hung_one(tmp_path):
    with scripted_server(tmp_path, workers=2, shutdown_deadline_s=6) as server:
        async with open_socket(server) as stuck, open_socket(server) as talking:
            await speak(stuck, stalls_once(tmp_path / "stuck", "too late"))
            await worker_in(tmp_path / "stuck")
            await speak(talking, "say first")
            await talking.until("transcript.final")
            await talking.say(SPEECH[:24_000])
            await talking.until("vad.speech_start")
            workers = workers_of(server)
            for process in (*workers, server.process):
                process.terminate()
            await talking.until("session.closed")
            # At the deadline itself, the status would be 1.
            assert await asyncio.to_thread(server.process.wait, 60) == 0
        assert talking.text == "first first"
        assert re.search(r"stopping.* within_s=6\b.*\n(.*\n)*.*out of time", server.log)
        assert "replacing a worker" not in server.log
        eventually(lambda: all(map(is_gone, workers)))


class FilterThatHangs(PassThroughFilter):
    def clear(self, participant=None):
        threading.Event().wait()


@pytest.mark.full
async def test_a_gateway_that_hangs_while_it_stops_still_ends_at_the_deadline(tmp_path):
    hangs = "hangs=tests.workers.test_gateway_faults:FilterThatHangs"
    with scripted_server(
        tmp_path, workers=1, shutdown_deadline_s=1, speaker_filters=hangs
    ) as server:
        async with open_socket(server) as socket:
            await socket.configure(multi_speaker_filter={"name": "hangs"})
            server.process.terminate()
            assert await asyncio.to_thread(server.process.wait, 60) == 1
