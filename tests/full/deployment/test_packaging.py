"""Macaw as a user installs it: in a new environment, far from the checkout."""

import ast
import os
import shutil
import subprocess
import sys
import tomllib
import zipfile
from importlib.metadata import packages_distributions
from pathlib import Path

import httpx
import pytest
from packaging.requirements import Requirement
from packaging.utils import canonicalize_name

from tests.support.clips import PROJECT
from tests.support.installed import assert_it_transcribes_real_speech, made
from tests.support.server import running_server

pytestmark = [pytest.mark.full, pytest.mark.timeout(900)]

PACKAGE_FOLDERS = {"macaw/": "macaw/", "engines/": "", "manifests/": "macaw_manifests/"}
# Needed, though no module of ours imports them: for Silero's file, and for uvicorn's event loop.
USED_INDIRECTLY = {"faster-whisper", "psycopg", "uvloop"}
# Imported, and certain to come with a dependency that is built on them.
BROUGHT_BY = {"livekit": "livekit-agents", "sherpa_onnx": "sherpa-onnx"}
INSTALL_WHEELS = ("install", "--no-compile", "--only-binary", ":all:")


def run(*command, cwd=None):
    environment = {**os.environ, "PYTHONPATH": ""}
    done = subprocess.run(command, cwd=cwd, env=environment, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


def pip(venv, *arguments):
    return run(sys.executable, "-m", "pip", "--python", venv / "bin" / "python", *arguments)


@pytest.fixture(scope="module")
def sources(tmp_path_factory):
    """A copy, because a build leaves files in the folder that it builds."""
    folder = tmp_path_factory.mktemp("sources")
    listed = run("git", "ls-files", "-z", "--cached", "--others", "--exclude-standard", cwd=PROJECT)
    names = [name for name in listed.split("\0") if (PROJECT / name).is_file()]
    for name in names:
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        shutil.copy(PROJECT / name, folder / name)
    return folder, names


@pytest.fixture(scope="module")
def wheel(sources, tmp_path_factory):
    folder = tmp_path_factory.mktemp("wheel")
    run(sys.executable, "-m", "pip", "wheel", "--no-deps", "--wheel-dir", folder, sources[0])
    return next(folder.glob("macaw_stt-*.whl"))


@pytest.fixture(scope="module")
def venv(wheel, tmp_path_factory):
    """The oldest Python, with the oldest libraries. Only wheels are allowed: no compiler."""
    folder = tmp_path_factory.mktemp("venv")
    run(made(".venv-oldest-python/bin/python"), "-m", "venv", "--without-pip", folder)
    floors = folder / "floors.txt"
    floors.write_text(run(sys.executable, PROJECT / "deploy" / "requirements.py", "--floors"))
    pip(folder, *INSTALL_WHEELS, "--constraint", floors, wheel)
    yield folder
    shutil.rmtree(folder)


@pytest.fixture
def newest_venv(wheel, tmp_path):
    run(made(".venv-newest-python/bin/python"), "-m", "venv", folder := tmp_path / "venv")
    run(folder / "bin" / "pip", *INSTALL_WHEELS, wheel)
    yield folder
    shutil.rmtree(folder)


@pytest.fixture(scope="module")
def cache_dir(tmp_path_factory):
    return tmp_path_factory.mktemp("cache")


def assert_it_serves(venv, cache_dir):
    """With nothing else on PATH, so without a system ffmpeg."""
    environment = {"PYTHONPATH": "", "PATH": str(venv / "bin")}
    settings = {"model": "whisper-tiny", "workers": 1, "cache_dir": cache_dir}
    with running_server(command=[venv / "bin" / "macaw"], env=environment, **settings) as server:
        assert_it_transcribes_real_speech(server)
        page = httpx.get(server.url, timeout=60)
    assert page.status_code == 200
    assert page.headers["content-type"].startswith("text/html")


def test_the_wheel_holds_every_file_of_the_packages_and_no_other(sources, wheel):
    expected = {
        package + name.removeprefix(folder)
        for folder, package in PACKAGE_FOLDERS.items()
        for name in sources[1]
        if name.startswith(folder)
    }
    shipped = {name for name in zipfile.ZipFile(wheel).namelist() if ".dist-info/" not in name}
    assert shipped == expected


def test_the_wheel_converts_a_model_and_serves_without_torch(venv, cache_dir):
    installed = {line.split("==")[0].lower() for line in pip(venv, "freeze").splitlines()}
    assert "ctranslate2" in installed
    assert not installed & {"torch", "transformers", "ray", "wyoming", "twilio"}
    assert_it_serves(venv, cache_dir)


def test_the_wheel_serves_on_the_newest_python_with_the_newest_libraries(newest_venv, tmp_path):
    assert_it_serves(newest_venv, tmp_path / "cache")


@pytest.mark.parametrize(
    ("model", "extra"), [("wav2vec2-base", "torch"), ("moonshine-base", "sherpa")]
)
def test_without_its_extra_a_model_says_what_to_install(venv, cache_dir, model, extra):
    done = subprocess.run(
        [venv / "bin" / "macaw", "pull", model],
        cwd=venv,
        env={**os.environ, "MACAW_CACHE_DIR": str(cache_dir)},
        capture_output=True,
        text=True,
    )
    (message,) = done.stderr.splitlines()
    assert done.returncode == 1
    assert model in message
    assert f"[{extra}]" in message


def test_the_command_for_a_missing_extra_works_from_any_folder(venv, tmp_path):
    environment = {**os.environ, "PYTHONPATH": "", "PATH": str(Path(sys.executable).parent)}
    options = {"cwd": tmp_path, "env": environment, "capture_output": True, "text": True}
    refusal = subprocess.run([venv / "bin" / "macaw", "eval", "."], **options).stderr
    command = refusal.partition(" run ")[2].strip()
    done = subprocess.run(f"{command} --dry-run", shell=True, check=True, **options)
    additions = done.stdout.partition("Would install")[2]
    assert "jiwer" in additions
    assert "macaw" not in additions


def test_an_install_from_git_serves(venv, cache_dir):
    pip(venv, "uninstall", "--yes", "macaw-stt")
    assert not (venv / "bin" / "macaw").exists()
    pip(venv, "install", "--no-compile", f"git+{PROJECT.as_uri()}")
    assert_it_serves(venv, cache_dir)


def imported_packages():
    for path in (*PROJECT.glob("macaw/**/*.py"), *PROJECT.glob("engines/**/*.py")):
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.Import):
                yield from (alias.name.partition(".")[0] for alias in node.names)
            elif isinstance(node, ast.ImportFrom) and not node.level:
                yield node.module.partition(".")[0]


def test_the_dependencies_are_what_the_source_imports():
    project = tomllib.loads((PROJECT / "pyproject.toml").read_text())["project"]
    extras = project["optional-dependencies"]
    for_users = [extras[name] for name in extras.keys() - {"bench", "lint", "test", "test-all"}]
    declared = {
        canonicalize_name(Requirement(line).name)
        for lines in (project["dependencies"], *for_users)
        for line in lines
    }
    providers = packages_distributions()
    imported = {
        BROUGHT_BY.get(package) or canonicalize_name(providers[package][0])
        for package in set(imported_packages()) - sys.stdlib_module_names
        if not package.startswith("macaw")
    }
    assert imported | USED_INDIRECTLY == declared
