"""All that can be checked of the Docker files without a Docker engine."""

import re
import signal
import subprocess
import sys
import tempfile
from importlib.metadata import files
from pathlib import Path

import psutil
import pytest
import yaml

from macaw.settings import Settings
from tests.support.clips import CLIPS, PROJECT, wav
from tests.support.dockerfile import Image, is_in_context, read_stages
from tests.support.live import says
from tests.support.server import Server, free_port, wait_until_ready
from tests.support.uploads import upload

pytestmark = pytest.mark.full

SERVICES = yaml.safe_load((PROJECT / "docker-compose.yml").read_text())["services"]
GATEWAYS = [name for name in SERVICES if name.startswith("macaw")]


@pytest.mark.parametrize(
    "command",
    [
        "hadolint --failure-threshold style Dockerfile",
        "check-jsonschema --builtin-schema vendor.compose-spec docker-compose.yml",
    ],
)
def test_the_linters_pass(command):
    program, *arguments = command.split()
    subprocess.run([Path(sys.executable).with_name(program), *arguments], cwd=PROJECT, check=True)


def test_only_the_source_reaches_the_build():
    private = [".env", ".git/config", ".venv/bin/pip", "call.wav", "macaw/__pycache__/a.pyc"]
    assert list(filter(is_in_context, private)) == []
    assert is_in_context("macaw/server/app.py")


@pytest.mark.parametrize("target", ["cpu", "cuda"])
def test_an_image_runs_as_the_user_who_owns_its_volume(target):
    instructions = dict(read_stages()[target])
    user_id = instructions["USER"].partition(":")[0]
    assert int(user_id) > 0
    assert f"--uid {user_id} " in instructions["RUN"]
    assert f"--create-home --home-dir {instructions['VOLUME']} " in instructions["RUN"]


def test_the_cuda_target_has_what_the_ctranslate2_wheel_loads():
    (library,) = [file for file in files("ctranslate2") if file.name.startswith("libctranslate2")]
    loaded = set(re.findall(rb"lib(cu[a-zA-Z_]+)\.so\.(\d+)", library.read_binary()))
    loaded.discard((b"cuda", b"1"))  # The driver's.
    installed = re.findall(r"nvidia-(\w+)-cu(\d+)", dict(read_stages()["cuda-libraries"])["RUN"])
    assert {(name.decode(), major.decode()) for name, major in loaded} == set(installed)


def test_compose_publishes_only_gateways_and_prometheus_and_only_on_loopback():
    published = {name: service["ports"] for name, service in SERVICES.items() if "ports" in service}
    assert published == {
        "macaw": ["127.0.0.1:8000:8000"],
        "macaw-gpu": ["127.0.0.1:8001:8000"],
        "macaw-ray": ["127.0.0.1:8002:8000"],
        "prometheus": ["127.0.0.1:9090:9090"],
    }
    assert all(service.get("network_mode") != "host" for service in SERVICES.values())
    assert [name for name, service in SERVICES.items() if "profiles" not in service] == ["macaw"]


@pytest.mark.parametrize("name", GATEWAYS)
def test_a_gateway_has_a_target_and_time_to_stop(name):
    assert SERVICES[name]["build"]["target"] in read_stages()
    grace_s = int(SERVICES[name]["stop_grace_period"].removesuffix("s"))
    assert grace_s > Settings.model_fields["shutdown_deadline_s"].default


def test_prometheus_scrapes_every_gateway():
    config_path = SERVICES["prometheus"]["volumes"][0].partition(":")[0]
    (job,) = yaml.safe_load((PROJECT / config_path).read_text())["scrape_configs"]
    assert job["static_configs"][0]["targets"] == [f"{name}:8000" for name in GATEWAYS]


@pytest.mark.timeout(1200)
def test_the_dockerfiles_own_commands_install_serve_and_stop(tmp_path):
    # pytest's own folders are closed to other users.
    with tempfile.TemporaryDirectory() as root:
        image = Image(Path(root))
        port = free_port()
        keyless = image.start(image.command, stderr=subprocess.PIPE, text=True)
        assert "set MACAW_API_KEYS" in keyless.communicate(timeout=120)[1]

        compose = {k: image.rooted(v) for k, v in SERVICES["macaw"]["environment"].items()}
        here = {"MACAW_HOST": "127.0.0.1", "MACAW_PORT": str(port), "MACAW_MODEL": "whisper-tiny"}
        log_path = tmp_path / "server.log"
        with log_path.open("w") as log:
            process = image.start(image.command, compose | here, stdout=log, stderr=log)
        try:
            assert image.start(image.health_check, here).wait() == 1  # The model is not there yet.
            wait_until_ready(server := Server(port, process, log_path))
            assert image.start(image.health_check, here).wait() == 0

            clip = CLIPS["order"]
            assert says(upload(server, wav(clip.audio)).json()["text"], clip.text)
            assert list(Path(image.settings["VOLUME"]).glob("models/whisper-tiny-*"))
            gateway = psutil.Process(process.pid)
            assert gateway.uids().effective != 0
            assert (workers := gateway.children(recursive=True))

            process.send_signal(signal.Signals[image.settings["STOPSIGNAL"]])
            assert process.wait(60) == 0
            assert not any(worker.is_running() for worker in workers)
            assert "Traceback" not in server.log
        finally:
            process.kill()
            process.wait()
