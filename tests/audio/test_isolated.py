"""Decoding in a process of its own."""

import asyncio
import select
import signal
import socket
import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, closing
from pathlib import Path

import numpy as np
import psutil
import pytest

from macaw.audio import AudioFile, AudioLimits, AudioPreprocessingPipeline
from macaw.audio.files.isolated import IsolatedFile
from macaw.audio.files.launcher import DecoderLauncher, _start
from macaw.audio.files.spares import Decoder
from macaw.errors import InvalidInputError, TooLargeError, UnavailableError
from macaw.threads import in_own_thread
from tests.support.encode import encode_tracks, save, tone
from tests.support.uploads import eventually

TWO_TRACKS = encode_tracks([tone(5), tone(3, hz=700)], "mp4", "aac")


def launcher_process():
    (process,) = (each for each in psutil.Process().children() if "decoder_" in str(each.cmdline()))
    return process


@pytest.fixture(scope="module")
def launcher():
    with closing(DecoderLauncher()) as launcher:
        yield launcher


@pytest.fixture
def isolated(launcher, tmp_path_factory):
    def open_file(data, limits=None, track=None):
        (path := tmp_path_factory.mktemp("upload") / "file").write_bytes(data)
        file = stack.enter_context(path.open("rb"))
        return stack.enter_context(closing(IsolatedFile(launcher))).open(file, limits, track)

    with ExitStack() as stack:
        yield open_file
    launcher.spares.close()
    eventually(lambda: not launcher_process().children())


def outputs(file):
    return list(map(np.concatenate, zip(*AudioPreprocessingPipeline().blocks(file), strict=True)))


@pytest.mark.parametrize(
    ("data", "track"),
    [(TWO_TRACKS, None), (TWO_TRACKS, "all"), (save(np.stack([tone(3) / 99] * 6, axis=1)), None)],
    ids=["one track", "all tracks", "quiet surround"],
)
def test_it_gives_what_this_process_would(isolated, tmp_path, data, track):
    (tmp_path / "file").write_bytes(data)
    with (tmp_path / "file").open("rb") as file:
        here, there = AudioFile(file, track=track), isolated(data, track=track)
        assert all(
            np.array_equal(*pair) for pair in zip(outputs(here), outputs(there), strict=True)
        )
    for name in ("warnings", "channels", "declared_duration_s"):
        assert getattr(there, name) == getattr(here, name)


def test_a_refusal_comes_through_whole(isolated):
    with pytest.raises(TooLargeError, match="limit of 2 s") as caught:
        isolated(TWO_TRACKS, AudioLimits(max_duration_s=2))
    assert (caught.value.code, caught.value.param) == ("too_large", "file")


def decoded_by(isolated, data=TWO_TRACKS):
    """The process that decoded a file, which is now closed."""
    with closing(isolated(data)):
        (process,) = launcher_process().children()
    return process


def test_the_next_file_takes_the_same_process_and_nothing_of_the_last(isolated):
    first = isolated(TWO_TRACKS)
    (process,) = launcher_process().children()
    blocks = first.track_blocks(0)
    next(blocks)
    first.close()
    eventually(lambda: not process.open_files())
    second = isolated(save(tone(2)))
    assert launcher_process().children() == [process]
    with pytest.raises(InvalidInputError):
        next(blocks)
    first.close()
    assert (len(outputs(second)[0]), second.warnings) == (32_000, [])


def test_a_spare_process_ends_when_no_file_comes(isolated):
    process = decoded_by(isolated)
    eventually(lambda: not process.is_running())


def test_a_process_ends_after_its_last_file_and_after_a_refusal(isolated, launcher, monkeypatch):
    monkeypatch.setattr("macaw.audio.files.spares.MAX_FILES", 2)
    decoded_by(isolated)
    process = decoded_by(isolated)
    assert launcher.spares.take() is None
    eventually(lambda: not process.is_running())
    with (
        closing(IsolatedFile(launcher)) as refused,
        Path(__file__).open("rb") as text,
        pytest.raises(InvalidInputError),
    ):
        refused.open(text, None, None)
    assert launcher.spares.take() is None


@pytest.mark.parametrize("number", [signal.SIGKILL, signal.SIGSTOP])
def test_a_spare_process_that_died_or_froze_costs_no_file(isolated, monkeypatch, number):
    monkeypatch.setattr("macaw.audio.files.spares.IDLE_S", 60)
    (process := decoded_by(isolated)).send_signal(number)
    eventually(lambda: not Decoder(process, None).is_working)
    assert len(outputs(isolated(TWO_TRACKS))[0]) >= 80_000
    eventually(lambda: not process.is_running())


def test_a_crash_costs_one_file(isolated):
    doomed = isolated(TWO_TRACKS)
    (decoder,) = launcher_process().children()
    healthy = isolated(TWO_TRACKS)
    decoder.send_signal(signal.SIGSEGV)
    with pytest.raises(InvalidInputError, match="decoder crashed"):
        outputs(doomed)
    assert len(outputs(healthy)[0]) >= 80_000


def test_the_launchers_death_costs_none(isolated):
    under_way = isolated(TWO_TRACKS)
    launcher_process().kill()
    assert len(outputs(isolated(TWO_TRACKS))[0]) == len(outputs(under_way)[0])


@pytest.mark.parametrize("has_replied", [False, True])
def test_a_launcher_ends_quietly_when_its_gateway_dies_in_a_request(capfd, has_replied):
    process, control = _start()
    ours, theirs = socket.socketpair()
    with control, ours, theirs:
        socket.send_fds(control, [b"\0"], [theirs.fileno()])
        if has_replied:
            select.select([control], [], [])
    assert (process.wait(), capfd.readouterr().err) == (0, "")


def test_our_own_fault_is_not_blamed_on_the_file(isolated):
    with pytest.raises(RuntimeError, match=r"(?s)Traceback.*AttributeError.*max_channels"):
        isolated(TWO_TRACKS, limits="not limits")


@pytest.fixture
def impatient(monkeypatch):
    monkeypatch.setattr("macaw.audio.files.launcher._REPLY_DEADLINE_S", 0.3)
    monkeypatch.setattr("macaw.audio.files.isolated._CHECK_INTERVAL_S", 0.1)


def test_a_frozen_launcher_is_replaced_and_costs_no_file(isolated, impatient, caplog):
    isolated(TWO_TRACKS)
    (frozen := launcher_process()).suspend()
    with ThreadPoolExecutor(4) as pool:
        files = list(pool.map(isolated, [TWO_TRACKS] * 4))
    assert all(len(outputs(file)[0]) >= 80_000 for file in files)
    assert not frozen.is_running()
    assert "stopped answering" in caplog.text


def test_asking_for_readiness_finds_and_mends_a_frozen_launcher(isolated, launcher, impatient):
    isolated(TWO_TRACKS)
    (frozen := launcher_process()).suspend()
    eventually(lambda: "stopped answering" in (launcher.not_ready_reason() or ""))
    eventually(lambda: not launcher.not_ready_reason())
    assert not frozen.is_running()


def test_a_launcher_that_cannot_start_refuses_all_who_waited(tmp_path, monkeypatch, caplog):
    (program := tmp_path / "python").write_text("#!/bin/sh\nexec sleep 60\n")
    program.chmod(0o755)
    monkeypatch.setattr(sys, "executable", str(program))
    monkeypatch.setattr("macaw.audio.files.launcher._START_DEADLINE_S", 1)
    launcher = DecoderLauncher()
    with ThreadPoolExecutor(4) as pool:
        launches = [pool.submit(launcher.launch) for _ in range(4)]
    assert all(isinstance(launch.exception(), UnavailableError) for launch in launches)
    assert caplog.text.count("cannot start") == 1
    monkeypatch.undo()
    with closing(launcher):
        assert "cannot start" in launcher.not_ready_reason()
        eventually(lambda: not launcher.not_ready_reason())
    with pytest.raises(UnavailableError):
        launcher.launch()


def test_a_frozen_decoder_is_the_servers_fault_and_ends_with_its_file(isolated, impatient, caplog):
    file = isolated(TWO_TRACKS)
    (decoder,) = launcher_process().children()
    decoder.suspend()
    with pytest.raises(UnavailableError, match="froze"):
        outputs(file)
    assert "frozen" in caplog.text
    file.close()
    eventually(lambda: not decoder.is_running())


async def test_waiting_for_decoders_leaves_the_shared_threads_free():
    released = threading.Event()
    waits = asyncio.gather(*(in_own_thread(released.wait, 30) for _ in range(40)))
    await asyncio.sleep(0)
    await asyncio.to_thread(released.set)
    assert all(await waits)


def test_a_decoder_stays_small():
    code = "import sys, macaw.audio.files.decoder_process; sys.exit('scipy' in sys.modules)"
    subprocess.run([sys.executable, "-c", code], check=True)
