"""The CPU image, built and run with buildah, and what Compose makes of its file."""

import json
import os
import re
import shutil
import signal
import subprocess
import sys
from importlib.metadata import files
from pathlib import Path

import httpx
import psutil
import pytest
import yaml
from packaging.requirements import Requirement
from packaging.utils import canonicalize_name

from macaw.settings import Settings
from tests.support.buildah import Buildah
from tests.support.clips import PROJECT
from tests.support.installed import assert_it_transcribes_real_speech, made
from tests.support.server import Server, free_port, wait_until_ready

pytestmark = [pytest.mark.full, pytest.mark.timeout(1200)]

DOCKERFILE = (PROJECT / "Dockerfile").read_text()
LOCK = (PROJECT / "deploy" / "constraints.txt").read_text()
GATEWAYS = ["macaw", "macaw-gpu", "macaw-ray", "macaw-postgres"]
PRIVATE_FILES = [".env", ".git/config", "call.wav", "macaw/.env", "macaw/__pycache__/a.pyc"]
EXAMPLE_ENV = """EXTRAS=sherpa
MACAW_MODEL=whisper-tiny
MACAW_MANIFESTS_DIR=config/manifests
MACAW_HOT_WORDS_FILE=config/hot-words.txt
"""


def pins(text):
    found = re.findall(r"(?m)^([\w.-]+)==(\S+)", text)
    return {canonicalize_name(name): version for name, version in found}


def compose_services(folder, env_text):
    """As Compose itself reads them, with every profile on."""
    shutil.copy(PROJECT / "docker-compose.yml", folder)
    (folder / ".env").write_text(env_text)
    command = [made(".venv-compose/bin/docker-compose"), "--profile=*", "config", "--format=json"]
    output = subprocess.check_output(command, cwd=folder, env={"PATH": os.environ["PATH"]})
    return json.loads(output)["services"]


@pytest.fixture(scope="module")
def services(tmp_path_factory):
    return compose_services(tmp_path_factory.mktemp("compose"), EXAMPLE_ENV)


@pytest.fixture(scope="module")
def buildah(tmp_path_factory):
    folder = tmp_path_factory.mktemp("buildah")
    (buildah := Buildah(folder)).make_base_image()
    yield buildah
    shutil.rmtree(folder)


@pytest.fixture(scope="module")
def container(buildah):
    buildah.build("macaw")
    return buildah("from", "--pull-never", "macaw")


def output_of(buildah, container, command, variables=(), mounts=()):
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.STDOUT}
    process = buildah.start(container, command, variables, mounts, **pipes)
    return process.communicate(timeout=120)[0], process.returncode


def config_mount(service):
    (mount,) = [volume for volume in service["volumes"] if volume["type"] == "bind"]
    return f"{PROJECT / Path(mount['source']).name}:{mount['target']}:ro"


def test_hadolint_passes():
    hadolint = Path(sys.executable).with_name("hadolint")
    subprocess.run([hadolint, "--failure-threshold=style", "Dockerfile"], cwd=PROJECT, check=True)


def test_the_lock_pins_what_pyproject_asks_for_and_names_no_host():
    listing = [sys.executable, PROJECT / "deploy" / "requirements.py", "ray,sherpa,torch,wyoming"]
    for line in subprocess.check_output(listing, text=True).splitlines():
        wanted = Requirement(line)
        version = pins(LOCK).get(canonicalize_name(wanted.name), "0")
        assert version in wanted.specifier, f"{line}: run `make lock`"
    assert not re.search(r"://|--index|--find-links", LOCK)


def test_the_libraries_are_installed_before_any_source_is_copied():
    before_install = DOCKERFILE.partition("-r requirements.txt")[0]
    copied = {
        name for line in re.findall(r"(?m)^COPY (.*) ", before_install) for name in line.split()
    }
    assert copied == {"pyproject.toml", "deploy/constraints.txt", "deploy/requirements.py"}


def test_the_cuda_target_has_what_the_ctranslate2_wheel_loads():
    (library,) = [file for file in files("ctranslate2") if file.name.startswith("libctranslate2")]
    loaded = set(re.findall(rb"lib(cu[a-zA-Z_]+)\.so\.(\d+)", library.read_binary()))
    loaded.discard((b"cuda", b"1"))  # The driver's.
    installed = re.findall(r"nvidia-(\w+)-cu(\d+)", DOCKERFILE)
    assert {(name.decode(), major.decode()) for name, major in loaded} == set(installed)


def test_compose_publishes_only_gateways_and_prometheus_and_only_on_loopback(services):
    published = {
        name: [(port["host_ip"], port["published"]) for port in service["ports"]]
        for name, service in services.items()
        if "ports" in service
    }
    ports = {"macaw": "8000", "macaw-gpu": "8001", "macaw-ray": "8002", "prometheus": "9090"}
    ports["macaw-postgres"] = "8003"
    assert published == {name: [("127.0.0.1", port)] for name, port in ports.items()}
    assert all(service.get("network_mode") != "host" for service in services.values())
    assert {name for name in services if "profiles" not in services[name]} == {
        "macaw",
        "check-paths",
    }


@pytest.mark.parametrize("name", GATEWAYS)
def test_a_gateway_has_a_target_extras_a_check_and_time_to_stop(services, name):
    service = services[name]
    assert f" AS {service['build']['target']}\n" in DOCKERFILE
    own = {"macaw-ray": "ray,", "macaw-postgres": "postgres,"}.get(name, "")
    assert service["build"]["args"]["EXTRAS"] == f"{own}sherpa"
    assert service["depends_on"]["check-paths"]["condition"] == "service_completed_successfully"
    minutes, seconds = re.fullmatch(r"(\d+)m(\d+)s", service["stop_grace_period"]).groups()
    grace_s = 60 * int(minutes) + int(seconds)
    drain_s = service["environment"]["MACAW_DRAIN_S"]
    assert grace_s > int(drain_s) + Settings.model_fields["shutdown_deadline_s"].default
    unit = (PROJECT / "deploy" / "macaw@.service").read_text()
    assert f"MACAW_DRAIN_S={drain_s}\n" in unit
    assert f"TimeoutStopSec={grace_s}\n" in unit


def test_compose_stops_the_ray_gateway_before_its_nodes_and_them_before_the_head(services):
    assert "ray-node" in services["macaw-ray"]["depends_on"]
    assert list(services["ray-node"]["depends_on"]) == ["ray-head"]


def test_prometheus_scrapes_every_gateway():
    (job,) = yaml.safe_load((PROJECT / "deploy" / "prometheus.yml").read_text())["scrape_configs"]
    assert job["static_configs"][0]["targets"] == [f"{name}:8000" for name in GATEWAYS]


def test_only_the_source_reaches_the_build(buildah, tmp_path):
    for name in (*PRIVATE_FILES, "macaw/server/app.py"):
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).touch()
    shutil.copy(PROJECT / ".dockerignore", tmp_path)
    (tmp_path / "Dockerfile").write_text("FROM scratch\nCOPY . /\n")
    buildah.build("context", context=tmp_path)
    root = Path(buildah("mount", buildah("from", "--pull-never", "context")))
    assert [path for path in root.rglob("*") if path.is_file()] == [root / "macaw/server/app.py"]


def test_the_image_holds_only_pinned_libraries(buildah, container):
    installed = pins(output_of(buildah, container, ["pip", "freeze"])[0])
    installed.pop("macaw-stt", None)
    assert "ctranslate2" in installed
    assert installed.items() <= pins(LOCK).items()


def test_the_image_does_not_start_without_keys(buildah, container):
    output, status = output_of(buildah, container, buildah.config_of("macaw")["Cmd"])
    assert status
    assert "set MACAW_API_KEYS" in output


def test_a_path_of_the_host_stops_compose_with_advice(buildah, container, services):
    check = services["check-paths"]
    command, variables, mounts = check["command"], check["environment"], [config_mount(check)]
    assert output_of(buildah, container, command, variables, mounts) == ("", 0)
    variables = variables | {"MACAW_HOT_WORDS_FILE": "/home/me/words.txt"}
    output, status = output_of(buildah, container, command, variables, mounts)
    assert status
    assert "write config/words.txt in .env" in output


def test_the_image_serves_with_composes_settings_and_stops(buildah, container, services, tmp_path):
    config, port = buildah.config_of("macaw"), free_port()
    here = services["macaw"]["environment"] | {"MACAW_HOST": "127.0.0.1", "MACAW_PORT": port}
    health_check = config["Healthcheck"]["Test"][1:]
    assert output_of(buildah, container, health_check, here)[1]
    mounts = [config_mount(services["macaw"])]
    with (log_path := tmp_path / "server.log").open("w") as log:
        process = buildah.start(container, config["Cmd"], here, mounts, stdout=log, stderr=log)
    runner = psutil.Process(process.pid)
    try:
        wait_until_ready(server := Server(port, process, log_path))
        assert output_of(buildah, container, health_check, here)[1] == 0
        assert_it_transcribes_real_speech(server)
        assert httpx.get(f"{server.url}/v1/models/whisper-fast").status_code == 200

        inside = [each for each in runner.children(recursive=True) if each.uids().real]
        assert {each.uids().effective for each in inside} == {10001}
        gateway = next(each for each in inside if each.name() == "macaw")
        (volume,) = config["Volumes"]
        assert list(Path(f"/proc/{gateway.pid}/root{volume}").glob("models/whisper-tiny-*"))

        gateway.send_signal(signal.Signals[config["StopSignal"]])
        assert process.wait(60) == 0
        assert "Traceback" not in server.log
    finally:
        if process.poll() is None:
            for each in (*runner.children(recursive=True), runner):
                each.kill()
        process.wait()
