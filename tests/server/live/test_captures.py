import os
import threading
import time

import pytest

from macaw.errors import ConfigurationError
from macaw.evaluation.replay import read_entries
from macaw.protocol.commands import AppendAudio, Configure
from macaw.server.live import captures
from macaw.server.live.captures import Capture, CaptureFolder
from macaw.settings import Settings

SETTINGS = Settings(max_capture_bytes="1MiB", capture_retention_days=1)


def captured(folder, number, chunk_count):
    capture = Capture(folder, f"sess_{number}", {"model": "m"})
    for _ in range(chunk_count):
        capture.note_command(0, AppendAudio(bytes(30_000)))
        capture.save()
    capture.end()
    return folder.path / capture.file_name


async def test_captures_keep_to_their_size_and_time_and_other_files_stay(tmp_path):
    folder = CaptureFolder(tmp_path, SETTINGS)
    (own := tmp_path / "complaint.capture").write_text("kept")
    paths = []
    for number in range(8):
        paths.append(captured(folder, number, 20 if number == 7 else 5))
        await folder.flush()
        assert sum(path.stat().st_size for path in tmp_path.iterdir()) <= 1 << 20
    assert [path.exists() for path in (paths[0], *paths[-2:])] == [False, True, True]
    assert [[*read_entries(path)][-1]["type"] for path in paths[-2:]] == ["end", "audio"]
    assert paths[-1].stat().st_size <= 1 << 18
    for path in (own, paths[-2]):
        os.utime(path, (0, time.time() - 86_401))
    folder.tick(0)
    await folder.flush()
    assert [path.exists() for path in (own, *paths[-2:])] == [True, False, True]


async def test_a_disk_that_hangs_cuts_the_capture_off(tmp_path, monkeypatch):
    monkeypatch.setattr(captures, "MAX_UNWRITTEN_BYTES", 50_000)
    folder, is_free, write = CaptureFolder(tmp_path, SETTINGS), threading.Event(), os.fdopen
    monkeypatch.setattr(os, "fdopen", lambda *given: is_free.wait(30) and write(*given))
    path = captured(folder, 0, 5)
    is_free.set()
    await folder.flush()
    assert [entry["type"] for entry in read_entries(path)] == ["capture", "audio", "audio"]


async def test_a_setting_that_cannot_be_written_ends_the_capture_and_not_the_call(tmp_path, caplog):
    capture = Capture(folder := CaptureFolder(tmp_path, SETTINGS), "sess_0", {"model": "m"})
    for command in (AppendAudio(bytes(2)), Configure({"new": object()}), AppendAudio(bytes(2))):
        capture.note_command(0, command)
    capture.end()
    await folder.flush()
    assert [entry["type"] for entry in read_entries(*tmp_path.iterdir())] == ["capture", "audio"]
    assert "a capture is cut off" in caplog.text


def test_a_folder_that_cannot_be_made_stops_the_start(tmp_path):
    (tmp_path / "file").touch()
    with pytest.raises(ConfigurationError, match="MACAW_CAPTURE_DIR"):
        CaptureFolder(tmp_path / "file" / "captures", SETTINGS)
