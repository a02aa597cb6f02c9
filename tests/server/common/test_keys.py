"""The key file, the keyring, and what secrets and usage do with the store. No server runs."""

import asyncio
import threading
import time
from contextlib import closing
from datetime import date
from types import SimpleNamespace

import pytest
from hypothesis import given
from hypothesis import strategies as st

from macaw.errors import ConfigurationError, UnavailableError
from macaw.jobs.counts import Counts, today
from macaw.jobs.identities import KeyName, slow_hash
from macaw.jobs.store import Store
from macaw.server.common import access, usage
from macaw.server.common.access import Access, SecretScope
from macaw.server.common.key_file import KeyFile, NamedKey, digest_of
from macaw.server.common.keyring import Keyring
from macaw.server.common.metrics import Metrics
from macaw.server.common.usage import UsageMeter
from macaw.settings import Settings
from tests.support.clips import PROJECT
from tests.support.operations import key_line

HASH = f"sha256:{digest_of('value').hex()}"


def keyring_of(tmp_path, text, **settings):
    (tmp_path / "keys").write_text(text)
    return Keyring(Settings(keys_file=tmp_path / "keys", **settings))


class Jobs:
    """Stands in for the service, with a store that a test can break or hold up."""

    def __init__(self, store):
        self.real, self.failure, self.is_free = store, None, threading.Event()
        self.is_free.set()
        self._owners = {name: store.owner_of(KeyName(name)) for name in ("ann", "bob")}

    async def store(self):
        await asyncio.to_thread(self.is_free.wait)
        if self.failure:
            raise self.failure
        return self.real, self._owners


@pytest.fixture
def jobs(tmp_path):
    store = Store(Settings(data_dir=tmp_path / "data"))
    with closing(store.database):
        yield (jobs := Jobs(store))
        jobs.is_free.set()


def gateway(tmp_path, jobs, text):
    keyring = keyring_of(tmp_path, text)
    settings = Settings(keys_file=tmp_path / "keys", gateway_name="a")
    return SimpleNamespace(keyring=keyring, access=Access(settings, keyring, jobs))


async def minted(gateway, key, **scope):
    grant = await gateway.access.admit([key], is_socket=False)
    return await gateway.access.mint_secret(grant, 60, {"a": 1}, SecretScope(**scope))


def test_the_stored_sample_of_a_key_file_opens():
    keyring = Keyring(Settings(keys_file=PROJECT / "tests/compatibility/samples/keys-1.txt"))
    values = ("the-old-sample-key", "the-new-sample-key", "a-key-from-the-settings")
    assert [keyring.id_of(digest_of(each)) for each in values] == ["line", "line", "billing"]
    own = keyring.settings_of("line")
    limits = own.max_sessions, own.max_queued_uploads, own.max_queued_jobs, own.max_audio_duration_s
    assert (limits, own.redact) == ((50, 4, 100, 600.5), ("pci", "ssn"))
    assert keyring.identities["billing"] == KeyName("billing", slow_hash(values[2]))


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_a_key_file_may_be_typed_and_saved_in_any_usual_way(tmp_path, encoding):
    text = f"# Caf\xe9\r\n\r\n Ann\t{HASH.upper()}\xa0max_sessions = 5  redact=pci, ssn # ours"
    (tmp_path / "keys").write_bytes(text.encode(encoding))
    options = {"max_sessions": 5, "redact": ("pci", "ssn")}
    assert KeyFile(tmp_path / "keys").keys == {
        "ann": NamedKey("ann", (digest_of("value"),), options)
    }


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("bob hunter2-in-the-clear", "sha256:"),
        ("hunter2-in-the-clear", "needs the hash"),
        (f"bob {HASH[:-1]}", "64 hexadecimal"),
        (f"key1 {HASH}", "reserved"),
        (f"ANN {HASH}", "line 1 has this name"),
        (key_line("bob", "a"), "only one name"),
        (f"bob {HASH} redakt=pci", "did you mean redact"),
        (f"bob {HASH} redact=", "redact: "),
        (f"bob {HASH} redact=pci redact=ssn", "twice"),
        (f"bob {HASH} redact=names", "not covered"),
        (f"bob {HASH} max_sessions=0", "max_sessions: "),
        (f"bob {HASH} max_queued_jobs=1,000", "thousands"),
    ],
)
def test_a_mistake_names_its_line_and_never_a_key(tmp_path, line, cause):
    with pytest.raises(ConfigurationError, match=f"MACAW_KEYS_FILE: .*line 2: .*{cause}") as caught:
        keyring_of(tmp_path, key_line("ann", "a") + line)
    assert "hunter2" not in caught.value.message


@given(st.integers(0, 200))
def test_a_file_that_was_cut_off_never_gives_a_wrong_hash(tmp_path, length):
    (tmp_path / "keys").write_text((key_line("ann", "a") + key_line("bob", "b"))[:length])
    try:
        keys = KeyFile(tmp_path / "keys").keys
    except ConfigurationError:
        return
    assert all(key.digests == (digest_of(name[0]),) for name, key in keys.items())


def test_a_keys_floor_adds_to_the_servers_and_twilio_counts_as_a_key(tmp_path):
    text = key_line("ann", "a", redact=("ssn",)) + key_line("bob", "b")
    keyring = keyring_of(tmp_path, text, redact="pci", wyoming_port=10300)
    assert [keyring.settings_of(name).redact for name in ("ann", "bob")] == [
        ("pci", "ssn"),
        ("pci",),
    ]
    assert (keyring.twilio_key_id, keyring.live_share_count) == ("ann", 3)
    assert keyring_of(tmp_path, text, api_keys="c").twilio_key_id == "key1"
    assert Keyring(Settings(wyoming_port=10300)).live_share_count == 2
    keyring = keyring_of(tmp_path, text, twilio_key_name="Bob")
    assert keyring.twilio_key_id == "bob"
    keyring.use([NamedKey("ann", (b"a",))])
    assert keyring.twilio_key_id is None
    with pytest.raises(ConfigurationError, match="no key is named 'eve'"):
        keyring_of(tmp_path, text, twilio_key_name="eve")


def test_a_reload_says_when_a_removed_keys_clients_still_get_in(tmp_path, caplog):
    text = key_line("ann", "a") + key_line("bob", "b")
    keyring = keyring_of(tmp_path, text, api_keys="a")
    signed = keyring_of(tmp_path, text, twilio_auth_token="token")
    keyring.use([NamedKey("ann", (digest_of("a"),))])
    assert not caplog.text
    keyring.use([])
    assert "a removed key of ann still works, as key1" in caplog.text
    signed.use([NamedKey("bob", (digest_of("b"),))])
    assert "now count as the key bob, and no longer as ann" in caplog.text


def test_a_clients_key_in_the_operators_shell_does_not_outlive_the_file(tmp_path, monkeypatch):
    monkeypatch.setenv("MACAW_API_KEY", "a")
    assert keyring_of(tmp_path, "").id_of(digest_of("a")) is None


def test_a_name_keeps_its_owner_and_may_take_over_that_of_an_unnamed_key(jobs):
    store = jobs.real
    unnamed = store.owner_of("value")
    assert store.owner_of(KeyName("eve", slow_hash("value"))) == unnamed
    assert store.owner_of(KeyName("eve")) == unnamed
    assert store.owner_of(KeyName("ann", slow_hash("value"))) != unnamed


async def test_a_secret_opens_only_sockets_and_only_for_a_while(tmp_path, jobs, monkeypatch):
    monkeypatch.setattr(access, "MAX_SECRETS_PER_KEY", 1)
    one = gateway(tmp_path, jobs, key_line("ann", "a") + key_line("bob", "b"))
    secret, expires_at = await minted(one, "b")
    assert (await one.access.admit([secret], is_socket=True)).key_id == "bob"
    assert await one.access.admit([secret], is_socket=False) is None
    with pytest.raises(UnavailableError):
        await minted(one, "b")
    monkeypatch.setattr(time, "time", lambda: expires_at)
    assert await one.access.admit([secret], is_socket=True) is None
    assert (await minted(one, "b"))[0] != secret


async def test_a_secret_works_on_another_gateway_while_the_value_that_minted_it_does(
    tmp_path, jobs
):
    text = key_line("ann", "old", "new")
    one, other = gateway(tmp_path, jobs, text), gateway(tmp_path, jobs, text)
    (old, _), (new, _) = await minted(one, "old"), await minted(one, "new", room="lobby")
    first, second = await asyncio.gather(*(other.access.admit([new], True) for _ in range(2)))
    assert (first.key_id, first.payload, first.scope.room) == ("ann", {"a": 1}, "lobby")
    assert first.scope is second.scope
    stored = b"".join(path.read_bytes() for path in (tmp_path / "data").glob("macaw.db*"))
    assert (new[:5], digest_of(new).hex().encode() in stored) == ("ek_a.", True)
    assert not any(each.encode() in stored for each in (new[5:], digest_of("new").hex()))
    for each in (one, other):
        each.keyring.use([NamedKey("ann", (digest_of("new"),))])
        assert [bool(await each.access.admit([it], True)) for it in (old, new)] == [False, True]
        each.keyring.use([])
        assert not any([await each.access.admit(given, True) for given in ([new], ["new"], [])])


async def test_without_the_store_a_secret_works_where_it_was_minted(tmp_path, jobs, monkeypatch):
    one, other = (gateway(tmp_path, jobs, key_line("ann", "a")) for _ in range(2))
    jobs.failure = ConfigurationError("read-only")
    secret, _ = await minted(one, "a")
    assert await one.access.admit([secret], True)
    assert await other.access.admit([secret], True) is None
    jobs.is_free.clear()
    for wait in ("MINT_WAIT_S", "LOOKUP_WAIT_S"):
        monkeypatch.setattr(access, wait, 0.01)
    assert await one.access.admit([(await minted(one, "a"))[0]], True)
    with pytest.raises(UnavailableError, match="does not answer"):
        await other.access.admit([secret], True)
    jobs.is_free.set()


async def test_usage_outlasts_a_failing_store_and_counts_once(jobs, monkeypatch):
    async def seen_by(meter, key_id="ann"):
        found, since = await meter.read(key_id, date.min, date.max)
        return found.get((today(), "m")), since is None

    monkeypatch.setattr(usage, "SAVE_INTERVAL_S", 0.005)
    meter, other = UsageMeter(jobs, metrics := Metrics()), UsageMeter(jobs, Metrics())
    save = jobs.real.usage.save

    def save_and_lose_the_answer(rows):
        save(rows)
        jobs.failure = UnavailableError("gone")
        raise jobs.failure

    monkeypatch.setattr(jobs.real.usage, "save", save_and_lose_the_answer)
    async with meter.saving(last_wait_s=30):
        meter.add("ann", "m", Counts(2, calls=1))
        while b"macaw_usage_stored 0" not in metrics.render()[0]:
            await asyncio.sleep(0.005)
        meter.add("ann", "m", Counts(3, files=1))
        assert await seen_by(meter) == (Counts(5, 1, 1), False)
        monkeypatch.setattr(jobs.real.usage, "save", save)
        jobs.failure = None
        assert await seen_by(meter) == (Counts(5, 1, 1), True)
    other.add("ann", "m", Counts(1))
    assert await seen_by(other) == (Counts(6, 1, 1), True)
    assert await seen_by(other, "bob") == (None, True)
