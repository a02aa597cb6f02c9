"""The cache of prepared models, and `macaw pull` on top of it."""

import contextlib
import errno
import os
import shutil
import signal
import socket
import subprocess
import sys
from pathlib import Path

import pytest
import yaml
from huggingface_hub import constants as hub

from macaw.engine import Request
from macaw.errors import ConfigurationError
from macaw.models.cache import MARKER, ModelCache
from macaw.models.catalog import Catalog
from macaw.settings import Settings
from macaw.workers.launch import running_scheduler
from macaw.workers.scheduling.requests import Priority
from tests.support.clips import CLIPS, PROJECT, word_error_rate
from tests.support.engine import ScriptedEngine
from tests.support.uploads import eventually
from tests.support.workers import manifest_of


@pytest.fixture
def cache(tmp_path):
    return ModelCache(tmp_path / "cache")


@pytest.fixture
def source(tmp_path):
    (tmp_path / "source").mkdir()
    return tmp_path / "source"


@pytest.fixture
def manifest(source):
    return save(manifest_of("mine", source=str(source)), source.parent)


def save(manifest, folder):
    (folder / "mine.yaml").write_text(yaml.safe_dump(manifest.model_dump(mode="json")))
    return manifest


@contextlib.contextmanager
def macaw(folder, *arguments, **environment):
    environment |= {"MACAW_CACHE_DIR": "cache", "MACAW_MANIFESTS_DIR": "."}
    with subprocess.Popen(
        [sys.executable, "-m", "macaw", *arguments],
        cwd=folder,
        env={**os.environ, "PYTHONPATH": str(PROJECT), **environment},
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        text=True,
        # A shell has its background jobs ignore SIGINT, and a child would inherit that.
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    ) as process:
        try:
            yield process
        finally:
            process.kill()


def folder_printed_by(process):
    output, errors = process.communicate()
    assert process.returncode == 0, errors
    return Path(output.splitlines()[-1])


def folders_in(cache):
    return [path for path in cache.folder.iterdir() if path.is_dir()]


def test_two_pulls_at_once_prepare_once_and_both_print_the_folder(
    tmp_path, cache, source, manifest
):
    runs = tmp_path / "runs"
    (source / "prepare").write_text(f"touch {runs}; eval print('chatter'); sleep 1")
    with macaw(tmp_path, "pull", "mine") as first, macaw(tmp_path, "pull", "MINE") as second:
        assert folder_printed_by(first) == folder_printed_by(second) == cache.path(manifest)
    assert len(runs.read_text().split()) == 1
    assert cache.is_prepared(manifest)


@pytest.mark.parametrize("interrupt", [signal.SIGINT, signal.SIGKILL])
def test_an_interrupted_pull_leaves_no_model_and_the_next_one_tidies_up(
    tmp_path, cache, source, manifest, interrupt
):
    (source / "prepare").write_text(f"once {tmp_path / 'begun'}; hang")
    with macaw(tmp_path, "pull", "mine") as process:
        eventually((tmp_path / "begun").exists)
        process.send_signal(interrupt)
        output, errors = process.communicate()
    assert process.returncode != 0
    assert not output
    assert "Traceback" not in errors
    assert not cache.path(manifest).exists()
    assert [cache.prepare(manifest)] == folders_in(cache)


def test_a_failed_update_keeps_the_model_that_was_there(cache, source, manifest):
    folder = cache.prepare(manifest)
    marker = (folder / MARKER).read_bytes()
    (source / "prepare").write_text("raise")
    with pytest.raises(ConfigurationError, match=r"cannot prepare model mine: .*scripted failure"):
        cache.prepare(manifest)
    assert folders_in(cache) == [folder]
    assert (folder / MARKER).read_bytes() == marker


@pytest.mark.parametrize(
    ("name", "content"),
    [("weights", ""), ("weights", None), (MARKER, "{"), (MARKER, "[]"), (MARKER, '{"format": 0}')],
)
def test_a_damaged_model_is_prepared_again(cache, manifest, name, content):
    file = cache.prepare(manifest) / name
    file.unlink() if content is None else file.write_text(content)
    assert not cache.is_prepared(manifest)
    cache.prepare(manifest)
    assert cache.is_prepared(manifest)


def test_a_source_folder_that_changes_is_read_again_and_one_that_goes_is_not_needed(
    cache, source, manifest
):
    cache.prepare(manifest)
    (source / "new weights").touch()
    assert not cache.is_prepared(manifest)
    folder = cache.prepare(manifest)
    shutil.rmtree(source)
    assert cache.prepare(manifest) == folder
    assert [cache.remove(manifest), cache.remove(manifest)] == [True, False]
    with pytest.raises(ConfigurationError, match=f"model mine: source: no folder {source}"):
        cache.prepare(manifest)


def test_a_copy_of_the_cache_serves_every_manifest_with_the_same_source(tmp_path, cache):
    cache.prepare(manifest_of("a"))
    copy = ModelCache(shutil.copytree(cache.folder, tmp_path / "copy", copy_function=shutil.copy))
    assert copy.is_prepared(manifest_of("b", engine_config={"always": "say b"}))
    assert not copy.is_prepared(manifest_of("a", source="another/model"))


def test_a_full_disk_is_named(cache, manifest, monkeypatch):
    def fill_disk(source, target):
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    monkeypatch.setattr(ScriptedEngine, "prepare", fill_disk)
    with pytest.raises(ConfigurationError, match=r"No space left.*MACAW_CACHE_DIR"):
        cache.prepare(manifest)
    assert not folders_in(cache)


@pytest.mark.full
def test_a_model_that_cannot_be_fetched_stops_the_server_with_one_message(tmp_path):
    with socket.socket() as deaf_hub:
        deaf_hub.bind(("127.0.0.1", 0))
        hub = {
            "HF_ENDPOINT": f"http://127.0.0.1:{deaf_hub.getsockname()[1]}",
            "HF_HUB_CACHE": str(tmp_path / "hub"),
            "no_proxy": "127.0.0.1",
        }
        with macaw(tmp_path, "serve", "--port", "0", MACAW_LOG_LEVEL="error", **hub) as process:
            _, errors = process.communicate()
    (message,) = errors.splitlines()
    assert process.returncode == 1
    assert "model whisper-base" in message
    assert "network" in message


@pytest.mark.full
async def test_a_ctranslate2_folder_serves_as_a_source(tmp_path, cache, source):
    converted = ModelCache(Settings().cache_dir).prepare(Catalog("whisper-tiny").default)
    for name in ("model.bin", "config.json", "vocabulary.json", "tokenizer.json"):
        (source / name).symlink_to(converted / name)
    manifest = save(manifest_of("mine", engine="faster-whisper", source=str(source)), tmp_path)
    settings, clip = Settings(cache_dir=cache.folder, workers=1), CLIPS["weather"]
    async with running_scheduler(settings, Catalog("mine", tmp_path)) as scheduler:
        job = scheduler.submit(manifest, Request(clip.audio, language="en"), Priority.UPLOAD)
        assert word_error_rate(clip.text, (await job.result).text) <= 0.25


@pytest.mark.parametrize(("content", "damage"), [("", "has 0 bytes"), (None, "cannot be read")])
def test_damage_is_named_whether_or_not_it_can_be_repaired(
    cache, monkeypatch, caplog, content, damage
):
    def no_network(source, target):
        raise ConnectionError

    manifest = manifest_of("mine")
    file = cache.prepare(manifest) / "weights"
    file.unlink() if content is None else file.write_text(content)
    with monkeypatch.context() as offline:
        offline.setattr(ScriptedEngine, "prepare", no_network)
        with pytest.raises(ConfigurationError, match=f"^model mine: {file} {damage}.*network"):
            cache.prepare(manifest)
    cache.prepare(manifest)
    assert file.read_text()
    assert f"prepared again: {file} {damage}" in caplog.text


def test_a_source_file_that_this_user_may_not_read_is_named(cache, source, manifest, monkeypatch):
    (source / "prepare").write_text("raise")
    monkeypatch.setattr(os, "access", lambda path, _: path != source / "prepare")
    with pytest.raises(
        ConfigurationError, match=f"{source / 'prepare'} cannot be read by this user"
    ):
        cache.prepare(manifest)


@pytest.mark.parametrize("fault", ["read-only", "damaged"])
def test_a_download_gets_past_a_fault_of_the_hubs_cache(tmp_path, cache, monkeypatch, fault):
    def prepare(source, target):
        (target / "half").mkdir()
        if str(tmp_path / "hub") == hub.HF_HUB_CACHE:
            raise ValueError(f"cannot read {hub.HF_HUB_CACHE}/models--a--b" * (fault == "damaged"))
        (target / "weights").write_text(hub.HF_HUB_CACHE)

    monkeypatch.setattr(hub, "HF_HUB_CACHE", str(tmp_path / "hub"))
    monkeypatch.setattr(hub, "HF_HUB_OFFLINE", False)
    monkeypatch.setattr(os, "access", lambda *_, **__: fault != "read-only")
    monkeypatch.setattr(ScriptedEngine, "prepare", prepare)
    downloads = Path((cache.prepare(manifest_of("mine")) / "weights").read_text())
    assert downloads.is_relative_to(cache.folder)
    assert str(tmp_path / "hub") == hub.HF_HUB_CACHE


def test_a_pull_logs_the_traceback_of_an_engine_that_fails(tmp_path, source, manifest):
    (source / "prepare").write_text("raise")
    with macaw(tmp_path, "pull", "mine") as process:
        _, errors = process.communicate()
    assert "Traceback" in errors
    assert "in prepare" in errors
    assert errors.splitlines()[-1].startswith("macaw: cannot prepare model mine: ")
