"""What `macaw pull` says when it fails, against a hub on loopback."""

import errno
import json
import os
import shutil
import subprocess
import sys
import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from types import SimpleNamespace

import pytest
from huggingface_hub import HfApi

from macaw.errors import ConfigurationError
from macaw.models.cache import ModelCache
from macaw.models.engines import cause_of
from tests.support.engine import ScriptedEngine
from tests.support.workers import manifest_of

REFUSALS = {
    "gated": (403, "GatedRepo"),
    "private": (401, "RepoNotFound"),
    "forbidden": (403, ""),
    "broken": (501, ""),
}


class RefusingHub(BaseHTTPRequestHandler):
    def do_GET(self):
        status, code = next((r for name, r in REFUSALS.items() if name in self.path), (404, ""))
        self.send_response(status)
        self.send_header("x-error-code", code)
        self.send_header("content-length", "0")
        self.end_headers()

    def log_message(self, *_):
        pass


@pytest.fixture(scope="module")
def hub_url():
    with ThreadingHTTPServer(("127.0.0.1", 0), RefusingHub) as hub:
        threading.Thread(target=hub.serve_forever).start()
        yield f"http://127.0.0.1:{hub.server_port}"
        hub.shutdown()


@pytest.mark.parametrize(
    ("source", "variables", "remedy"),
    [
        ("owner/gated", {}, "accept its terms"),
        ("owner/private", {}, "is private; check the name, or set HF_TOKEN"),
        ("owner/forbidden", {}, "denied access"),
        ("owner/broken", {}, "check the network"),
        ("a/b/c", {}, "no hub name"),
        ("owner/any", {"HF_HUB_OFFLINE": "1"}, "HF_HUB_OFFLINE is set"),
    ],
)
def test_a_failed_download_names_its_own_remedy(hub_url, tmp_path, source, variables, remedy):
    manifest = {"name": "mine", "engine": "faster-whisper", "source": source}
    (tmp_path / "mine.yaml").write_text(json.dumps(manifest))
    places = dict.fromkeys(
        ("MACAW_MANIFESTS_DIR", "MACAW_CACHE_DIR", "HF_HUB_CACHE"), str(tmp_path)
    )
    done = subprocess.run(
        [sys.executable, "-m", "macaw", "pull", "mine"],
        cwd=tmp_path,
        env={**os.environ, **places, "HF_ENDPOINT": hub_url, "no_proxy": "127.0.0.1", **variables},
        capture_output=True,
        text=True,
    )
    (message,) = done.stderr.splitlines()
    assert message.startswith(f"macaw: cannot fetch {source} for model mine: ")
    assert remedy in message
    assert ("network" in message) == ("network" in remedy)


@pytest.fixture
def message_of(tmp_path, monkeypatch):
    def message(prepare):
        monkeypatch.setattr(ScriptedEngine, "prepare", prepare)
        with pytest.raises(ConfigurationError) as caught:
            ModelCache(tmp_path).prepare(manifest_of("mine"))
        assert "network" not in caught.value.message
        return caught.value.message

    return message


def raising(error):
    def fail(*_, **__):
        raise error

    return fail


@pytest.mark.parametrize(
    "error",
    [
        OSError(errno.ENOSPC, "full"),
        RuntimeError("IO Error: No space left on device (os error 28)"),
    ],
)
def test_a_full_disk_is_told_by_the_cache_that_lies_on_it(message_of, monkeypatch, error):
    assert "MACAW_CACHE_DIR" in message_of(raising(error))
    monkeypatch.setattr(HfApi, "model_info", raising(error))
    message = message_of(lambda source, _: HfApi().repo_info(source))
    assert "No space left on device; make room, or set HF_HOME" in message


def test_a_short_write_is_a_full_disk_only_if_the_disk_is_full(message_of, monkeypatch):
    short_write = raising(OSError("9000 requested and 4096 written"))
    assert "4096 written" in message_of(short_write)
    monkeypatch.setattr(shutil, "disk_usage", lambda _: SimpleNamespace(free=0))
    assert "No space left on device" in message_of(short_write)


def test_an_error_number_is_put_in_words():
    assert cause_of(ValueError("Load failed: system error number 13")).endswith("Permission denied")
