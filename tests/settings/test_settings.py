import os
import re
from pathlib import Path

import pytest
import yaml
from hypothesis import given
from hypothesis import strategies as st

from macaw.errors import ConfigurationError
from macaw.settings import Settings, load_settings
from tests.support.clips import PROJECT

ENV = "# Café line\nMACAW_PORT=9001\nMACAW_API_KEYS=one,two\nOTHER_TOOL=1\n"


@pytest.fixture(autouse=True)
def _clean_place(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name in [name for name in os.environ if name.upper().startswith("MACAW_")]:
        monkeypatch.delenv(name)


def load(text):
    Path(".env").write_bytes(text if isinstance(text, bytes) else text.encode())
    return load_settings()


def test_a_flag_wins_over_the_environment_which_wins_over_the_file(monkeypatch):
    assert (load_settings().host, load_settings().port) == ("127.0.0.1", 8000)
    assert load("MACAW_PORT=1").port == 1
    monkeypatch.setenv("MACAW_PORT", "")
    assert load_settings().port == 1
    monkeypatch.setenv("MACAW_PORT", "2")
    assert load_settings(port=None).port == 2
    assert load_settings(port="3").port == 3


@pytest.mark.parametrize(
    "saved",
    [
        *(ENV.encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be")),
        *(ENV.encode(name) for name in ("utf-32", "cp1252")),
        ENV.replace("\n", "\r\n"),
        ENV.replace("\n", "\r"),
        ENV.lower(),
        ENV.replace("=", " = ").replace(",", " , "),
        ENV.replace("=", "\xa0=\xa0"),
        ENV.replace("MACAW", "export MACAW"),
        ENV.replace("\nMACAW", "\n\ufeffMACAW"),
        ENV.replace("9001", '"9001"  # the port'),
        ENV.replace("one,two", '["one", "two"]'),
        ENV.replace("one,two", "'one,two,'"),
        (ENV.replace("é", "") + "# Ключи\nOWNER=Иванов\n").encode("cp1251"),
        ENV + "a line that another tool understands\n",
    ],
)
def test_an_env_file_works_however_it_was_saved(saved):
    settings = load(saved)
    assert (settings.port, settings.api_keys) == (9001, ("one", "two"))


def test_values_as_people_write_them():
    settings = load(
        "MACAW_MAX_UPLOAD_BYTES=1.5GiB\nMACAW_LOG_LEVEL=DEBUG\nMACAW_EARLY_DECODE=Off\n"
        "MACAW_ALLOWED_ORIGINS=https://App.test:443/, http://localhost:3000\n"
        "MACAW_SPEAKER_FILTERS=loud=my.filters:Loud\nMACAW_CACHE_DIR=~/models\n"
        "MACAW_API_KEYS=a$HOME${HOME}#b=\nMACAW_WORKERS=\n"
    )
    assert settings.max_upload_bytes == 3 << 29
    assert (settings.log_level, settings.early_decode, settings.workers) == ("debug", False, None)
    assert settings.allowed_origins == ("https://app.test", "http://localhost:3000")
    assert settings.speaker_filters == {"loud": "my.filters:Loud"}
    assert settings.cache_dir == Path.home() / "models"
    assert settings.api_keys == ("a$HOME${HOME}#b=",)


def test_the_singular_key_does_not_leave_the_server_open():
    assert load("MACAW_API_KEY=one").api_keys == ("one",)
    assert load("MACAW_API_KEY=one\nMACAW_API_KEYS=two").api_keys == ("two",)


@pytest.mark.parametrize(
    ("in_file", "in_shell", "keys"),
    [
        ("MACAW_API_KEYS=team,ops", "MACAW_API_KEY=mine", ("team", "ops")),
        ("MACAW_API_KEY=mine", "MACAW_API_KEYS=team", ("team",)),
        ("MACAW_API_KEY=file", "MACAW_API_KEY=shell", ("shell",)),
        ("MACAW_API_KEYS=", "MACAW_API_KEY=mine", ("mine",)),
    ],
)
def test_the_singular_key_counts_only_if_no_source_sets_the_plural(
    monkeypatch, in_file, in_shell, keys
):
    monkeypatch.setenv(*in_shell.split("="))
    assert load(in_file).api_keys == keys


def set_service_variables(monkeypatch, service, address="10.0.0.7", protocol="tcp"):
    """As the kubelet does, for a Service with one port named http."""
    url = f"{protocol}://{f'[{address}]' if ':' in address else address}:80"
    port = f"PORT_80_{protocol.upper()}"
    variables = {
        "SERVICE_HOST": address,
        "SERVICE_PORT": "80",
        "SERVICE_PORT_HTTP": "80",
        "PORT": url,
        port: url,
        f"{port}_PROTO": protocol,
        f"{port}_PORT": "80",
        f"{port}_ADDR": address,
    }
    for name, value in variables.items():
        monkeypatch.setenv(f"{service.upper().replace('-', '_')}_{name}", value)


def test_the_clients_address_and_kubernetes_services_are_no_settings(monkeypatch):
    untouched = load_settings()
    monkeypatch.setenv("MACAW_URL", "http://127.0.0.1:1")
    set_service_variables(monkeypatch, "macaw")
    set_service_variables(monkeypatch, "macaw-gpu", address="fd00::7")
    set_service_variables(monkeypatch, "macaw-ray-head-2", protocol="udp")
    assert load_settings() == untouched
    assert load("MACAW_PORT=9001").port == 9001


@pytest.mark.parametrize(
    "mistake",
    ["MACAW_GPU_PORT=8001", "MACAW_PORT=http://a:1", "MACAW_SERVICE=a", "MACAW_HOTS=tcp://a:1"],
)
def test_a_mistake_is_still_caught_among_kubernetes_variables(monkeypatch, mistake):
    set_service_variables(monkeypatch, "macaw")
    name, value = mistake.split("=")
    monkeypatch.setenv(name, value)
    with pytest.raises(ConfigurationError, match=f"^environment variable {name}: "):
        load_settings()


@pytest.mark.parametrize(
    "line",
    [
        "MACAW_API_KEYS=$a$b#c,d",
        "MACAW_API_KEYS='$a$b#c,d'",
        'MACAW_API_KEYS="$a$b#c,d"  # the "team"',
        "MACAW_API_KEYS=$a$b#c,d # the team",
    ],
)
def test_a_key_that_docker_passed_on_as_written_arrives_whole(monkeypatch, line):
    monkeypatch.setenv(*line.split("="))
    assert load_settings().api_keys == ("$a$b#c", "d")


def test_compose_does_not_expand_the_env_file():
    services = yaml.safe_load((PROJECT / "docker-compose.yml").read_text())["services"]
    files = [file for service in services.values() for file in service.get("env_file", ())]
    assert {file.get("format") for file in files} == {"raw"}


def test_a_virtual_environment_named_env_is_no_settings_file():
    Path(".env").mkdir()
    assert load_settings().port == 8000


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("MACAW_PORT=eighty", r"MACAW_PORT: should be a valid integer.*'eighty'"),
        ("MACAW_PORT=70000", "MACAW_PORT: .*65535"),
        ("MACAW_PROT=1", "MACAW_PROT: no such setting; did you mean MACAW_PORT"),
        ("MACAW_APIKEYS=hunter2", "MACAW_APIKEYS: .*did you mean MACAW_API_KEYS"),
        ("MACAW_API_KEYS=hunter2 other", "MACAW_API_KEYS: keys are ASCII"),
        ("MACAW_API_KEYS=“hunter2”", "MACAW_API_KEYS: use straight quotes"),
        ("MACAW_CACHE_DIR=“/my models”", "MACAW_CACHE_DIR: use straight quotes"),
        *(
            (f"MACAW_MAX_UPLOAD_BYTES={size}", "MACAW_MAX_UPLOAD_BYTES: write a number of bytes")
            for size in ("1,5GB", "1,000,000", "2*1024*1024", "1.000", "1 000", "2e9", "1GB500MB")
        ),
        ("MACAW_MAX_SESSIONS=1.000", "MACAW_MAX_SESSIONS: .*thousands separator"),
        *(
            (f"MACAW_CACHE_DIR={path}", "MACAW_CACHE_DIR: variables are not expanded.*~")
            for path in ("$HOME/models", "${HOME}/m", "/home/$USER/m", r"%APPDATA%\m", "$(pwd)")
        ),
        ("MACAW_TURN_MODEL=$HOME/turn.onnx", "MACAW_TURN_MODEL: variables are not expanded"),
        (r'MACAW_TEMP_DIR="D:\new"', "MACAW_TEMP_DIR: .*control character"),
        ("MACAW_TEMP_DIR=/Иванов".encode("cp1251"), "MACAW_TEMP_DIR: .*save it as UTF-8"),
        ("MACAW_API_KEYS=[hunter2]", "MACAW_API_KEYS: is not valid JSON"),
        ("MACAW_API_KEYS=hunter2,${TEAM_KEY}", "MACAW_API_KEYS: holds a variable's name"),
        ("MACAW_API_KEY=$TEAM_KEY", "MACAW_API_KEY: holds a variable's name"),
        ("MACAW_PORT=tcp://10.0.0.7:80", "MACAW_PORT: should be a valid integer"),
        ("MACAW_API_KEYS=,", "MACAW_API_KEYS: holds only commas"),
        ('\n\nMACAW_API_KEYS="hunter2', "MACAW_API_KEYS on line 3"),
        ("MACAW_API_KEYS: hunter2", "MACAW_API_KEYS on line 1"),
        ("set MACAW_API_KEYS=hunter2", "MACAW_API_KEYS on line 1"),
        ("$env:MACAW_API_KEYS=hunter2", "MACAW_API_KEYS on line 1"),
        ("MACAW_PORT=80MACAW_API_KEYS=hunter2", "MACAW_PORT: "),
        ("MACAW_CLIENT_STALL_S=nan", "MACAW_CLIENT_STALL_S: "),
        ("MACAW_MAX_UPLOAD_BYTES=lots", "MACAW_MAX_UPLOAD_BYTES: "),
        ("MACAW_GATEWAY_NAME=a.b", "MACAW_GATEWAY_NAME: .*letters, digits and hyphens"),
        ("MACAW_ALLOWED_ORIGINS=app.test", "MACAW_ALLOWED_ORIGINS: an origin looks like"),
        ("MACAW_SPEAKER_FILTERS=loud", "MACAW_SPEAKER_FILTERS: .*name=module:Class"),
        (b"\0\0\0\0\1\2", "is not a text file"),
    ],
)
def test_a_mistake_is_one_line_with_the_file_and_key_and_no_secret(text, expected):
    with pytest.raises(ConfigurationError, match=rf"^\.env: {expected}") as caught:
        load(text)
    assert "\n" not in caught.value.message
    assert "hunter2" not in caught.value.message


def test_a_mistake_elsewhere_says_where(monkeypatch):
    with pytest.raises(ConfigurationError, match=r"^--workers: "):
        load_settings(workers="0")
    monkeypatch.setenv("MACAW_MODLE", "x")
    with pytest.raises(ConfigurationError, match=r"^environment variable MACAW_MODLE: .*_MODEL"):
        load_settings()


def test_keys_stay_out_of_the_repr():
    assert "hunter2" not in repr(load("MACAW_API_KEYS=hunter2"))


@given(st.sampled_from(list(Settings.model_fields)), st.text(max_size=20), st.binary(max_size=4))
def test_any_file_loads_or_is_refused_in_one_line(name, value, tail):
    try:
        outcome = load(f"MACAW_{name}={value}".encode() + tail).model
    except ConfigurationError as error:
        outcome = error.message
        assert outcome.startswith(".env: ")
        assert "\n" not in outcome
    assert outcome


def test_the_manual_lists_every_setting_with_its_default_and_meaning():
    page = (PROJECT / "docs" / "settings.md").read_text(encoding="utf-8")
    rows = re.findall(r"^\| `MACAW_(\w+)` \| (?:`(.*?)` )?\| (.*?) \|", page, re.MULTILINE)
    assert {name.lower(): meaning for name, _, meaning in rows} == {
        name: field.description for name, field in Settings.model_fields.items()
    }
    documented = {name.lower(): default for name, default, _ in rows if default}
    defaults = {name for name, f in Settings.model_fields.items() if f.default}
    assert defaults <= set(documented)
    assert Settings(**documented) == Settings()
    limits = page.partition("## Limits")[2]
    assert all(name.upper() in limits for name in Settings.model_fields if name[:4] == "max_")


@pytest.mark.parametrize(
    ("value", "keys"), [(" #todo", ()), ("  # todo", ()), ("a #todo", ("a",)), ("#a", ("#a",))]
)
def test_a_comment_is_the_same_in_the_environment_as_in_the_file(monkeypatch, value, keys):
    assert load(f"MACAW_API_KEYS={value}").api_keys == keys
    monkeypatch.setenv("MACAW_API_KEYS", value)
    assert load("").api_keys == keys


def test_a_path_in_the_environment_keeps_its_number_sign(monkeypatch):
    monkeypatch.setenv("MACAW_TEMP_DIR", "/calls/take #2")
    assert load_settings().temp_dir == Path("/calls/take #2")


def test_keys_between_semicolons_are_one_key_with_a_warning():
    settings = load("MACAW_API_KEYS=hunter2;two")
    (warning,) = settings.warnings
    assert (settings.api_keys, "commas" in warning) == (("hunter2;two",), True)
    assert "hunter2" not in warning
    assert not load("MACAW_API_KEYS=one,two").warnings


@pytest.mark.timeout(20)
def test_a_run_of_spaces_takes_no_time():
    assert load(f"MACAW_API_KEYS=one,{' ' * 1_000_000}two").api_keys == ("one", "two")


def test_xdg_cache_home_counts_until_the_usual_folder_exists(monkeypatch, tmp_path):
    monkeypatch.setenv("HOME", str(tmp_path))
    usual = tmp_path / ".cache" / "macaw"
    monkeypatch.setenv("XDG_CACHE_HOME", "relative")
    assert load_settings().cache_dir == usual
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "xdg"))
    assert load_settings().cache_dir == Settings().cache_dir == tmp_path / "xdg" / "macaw"
    assert load_settings(cache_dir="own").cache_dir == tmp_path / "own"
    usual.mkdir(parents=True)
    assert load_settings().cache_dir == usual


def test_the_class_reads_the_environment_by_the_same_rules_and_knows_what_was_set(monkeypatch):
    monkeypatch.setenv("MACAW_PORT", '"9001"  # the port')
    assert Settings().port == 9001
    given = load("MACAW_WORKER_DEADLINE_S=120").model_fields_set
    assert ("worker_deadline_s" in given, "workers" in given) == (True, False)
    Path("other").write_text("MACAW_API_KEYS=a,b")
    assert Settings(_env_file="other").api_keys == ("a", "b")


def test_signs_in_a_list_are_not_taken_for_bullets():
    settings = load("MACAW_ALLOWED_ORIGINS=*\nMACAW_API_KEYS=-a,*b,+c,1.d,2)e")
    assert settings.allowed_origins == ("*",)
    assert settings.api_keys == ("-a", "*b", "+c", "1.d", "2)e")
