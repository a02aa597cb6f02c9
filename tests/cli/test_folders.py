"""`macaw transcribe` on folders, and `macaw jobs`."""

import os
import shutil
from pathlib import Path

import httpx
import pytest

from macaw.cli.destinations import Format
from macaw.cli.folders import plan
from macaw.errors import InvalidInputError
from tests.support.server import scripted_server

SRT = [Format.SRT]


def archive(*names):
    for name in names:
        (path := Path("archive", name)).parent.mkdir(parents=True, exist_ok=True)
        shutil.copy("weather.flac", path)
    return [Path("archive")]


def targets(planned):
    return [str(path) for task in planned.tasks for path in task.targets.values()]


def test_the_tree_is_mirrored_and_media_is_known_by_content():
    sources = archive("2023/a.mp4", "2024/a.mp4", "2024/A.wav", "tape 7", "odd.dat", ".hidden.wav")
    Path("archive/2023/a.pdf").write_text("%PDF-1.4")
    Path("archive/notes.txt").write_text("Notes on the lectures.\n" * 99)
    Path("archive/old.srt").write_text("1\n00:00:01,000 --> 00:00:02,000\nHello.\n\n")
    Path("archive/old.vtt").write_text("WEBVTT\n\n00:01.000 --> 00:02.000\nHello.\n\n")
    Path("archive/2023/circle").symlink_to("..")
    os.mkfifo("archive/pipe.wav")
    names = ["odd.srt", "tape 7.srt", "2023/a.srt", "2024/A.wav.srt", "2024/a.mp4.srt"]
    assert targets(plan(sources, "out", SRT, False)) == [f"out/{name}" for name in names]
    assert targets(plan(sources, None, SRT, False)) == [f"archive/{name}" for name in names]


def test_only_missing_results_are_planned_unless_the_file_is_named():
    sources = archive("a.wav")
    Path("archive/a.srt").touch()
    assert targets(plan(sources, None, [Format.SRT, Format.VTT], False)) == ["archive/a.vtt"]
    assert plan(sources, None, SRT, False).done_before == 1
    assert targets(plan(sources, None, SRT, True)) == ["archive/a.srt"]
    assert targets(plan([Path("archive/a.wav")], "archive", SRT, False)) == ["archive/a.srt"]


def test_a_plan_that_cannot_work_is_refused():
    sources = archive("a.wav")
    Path("empty").mkdir()
    for cause, *arguments in (
        ("name a folder", sources, "a.srt", SRT),
        ("name a folder", sources, "-", SRT),
        ("choose one", sources, None, [Format.JSON, Format.VERBOSE_JSON]),
        ("no audio or video", [Path("empty")], None, SRT),
    ):
        with pytest.raises(InvalidInputError, match=cause):
            plan(*arguments, overwrite=False)


def test_a_folder_on_a_server_and_its_jobs(macaw, tmp_path, monkeypatch):
    archive("2023/a.mp4", "2024/a.mp4")
    Path("archive/2023/broken.mp3").write_text("not audio")
    command = "transcribe", "archive", "-o", "out", "-f", "srt", "-f", "vtt"
    with scripted_server(tmp_path, always=f"touch {tmp_path}/runs; say Good morning.") as server:
        monkeypatch.setenv("MACAW_URL", server.url)
        Path("runs").unlink()  # The warm-up's.
        first = macaw(*command)
        assert first.code == 1
        assert "2 done, 1 failed\n  archive/2023/broken.mp3: " in first.err
        assert "Good morning." in Path("out/2024/a.vtt").read_text()
        Path("out/2023/a.srt").write_text("corrected")
        Path("out/2023/a.vtt").unlink()
        Path("archive/2023/broken.mp3").unlink()
        assert "1 done, 0 failed, 1 skipped" in macaw(*command).err
        assert Path("out/2023/a.srt").read_text() == "corrected"
        assert Path("out/2023/a.vtt").exists()
        assert len(Path("runs").read_text().split()) == 2
        assert "replaced out/2023/a.srt" in macaw(*command, "--overwrite").err

        assert "cannot write its result" in macaw("transcribe", "archive", "-o", "runs/out").err

        named = macaw("transcribe", "weather.flac", "-f", "srt", "-f", "text")
        assert (named.out, "only the last --format" in named.err) == ("Good morning.\n", True)
        assert "replaced runs" in macaw("transcribe", "weather.flac", "-o", "runs").err

        _, newest, _ = macaw("jobs").out.splitlines()
        id, status, *_, tag = newest.split()
        assert (status, tag) == ("done", "archive/2024/a.mp4")
        assert macaw("jobs", "show", id, "-f", "vtt").out == Path("out/2024/a.vtt").read_text()
        assert macaw("jobs", "search", "good", "morning").out.count("0:00:00  Good morning.") == 2
        assert "already done" in macaw("jobs", "cancel", id).out
        assert "erased" in macaw("jobs", "cancel", id, "--erase").out
        assert "no job" in macaw("jobs", "show", id).failure


def test_overwrite_keeps_a_corrected_job_and_a_job_can_keep_its_audio(macaw, tmp_path):
    archive("a.wav", "b.wav")
    with scripted_server(tmp_path, always="say Good morning.") as server:
        command = "transcribe", "archive", "--url", server.url, "--keep-audio"
        assert macaw(*command).code == 0
        jobs = f"{server.url}/v1/jobs"
        ids = {job["tag"]: job["id"] for job in httpx.get(jobs).json()["data"]}
        corrected, other = (f"{jobs}/{ids[f'archive/{name}.wav']}" for name in "ab")
        assert httpx.get(f"{other}/audio").content == Path("archive/b.wav").read_bytes()
        body = httpx.get(f"{corrected}/transcript").json()
        body["segments"][0]["text"] = "Good mooring."
        httpx.put(f"{corrected}/transcript", json=body, headers={"if-match": '"0"'})

        again = macaw(*command, "--overwrite")
        assert [httpx.get(job).status_code for job in (corrected, other)] == [200, 404]
        assert (again.code, Path("archive/a.txt").read_text()) == (0, "Good mooring.\n")
        assert again.err.count("has corrections") == 1


def test_keep_audio_is_refused_where_no_job_would_stay(macaw, dead_url):
    archive("a.wav")
    for arguments in (["archive"], ["weather.flac", "--url", dead_url]):
        assert "--keep-audio needs" in macaw("transcribe", *arguments, "--keep-audio").failure
