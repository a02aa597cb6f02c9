import os
import re
from pathlib import Path

import pytest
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
        ("MACAW_API_KEYS=“hunter2”", "MACAW_API_KEYS: keys are ASCII"),
        ("MACAW_API_KEYS=[hunter2]", "MACAW_API_KEYS: is not valid JSON"),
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
