import json
from datetime import date
from pathlib import Path

import pytest

from macaw.jobs.counts import Counts, UsageRow
from macaw.jobs.identities import KeyName, slow_hash
from macaw.jobs.store import Store
from macaw.server.common.key_file import KeyFile, digest_of
from macaw.settings import Settings

FILE = Path("keys.txt")


@pytest.fixture(autouse=True)
def _settings(_users_folder):
    Path(".env").write_text("MACAW_KEYS_FILE=keys.txt\nMACAW_DATA_DIR=data\nMACAW_API_KEYS=one,two")


def test_a_key_is_added_rotated_and_removed_and_the_operators_lines_stay(macaw):
    old = macaw("keys", "add", "Line", "--max-sessions", "5", "--redact", "pci,ssn").out.strip()
    FILE.write_text(f"# Ours.\n{FILE.read_text().strip()} # Support.\n")
    FILE.chmod(0o640)
    new = macaw("keys", "add", "line").out.strip()
    assert KeyFile(FILE).keys["line"].digests == (digest_of(old), digest_of(new))
    assert "--old" in macaw("keys", "add", "line").failure
    assert macaw("keys", "remove", "line", "--old").code == 0
    line = f"line sha256:{digest_of(new).hex()} max_sessions=5 redact=pci,ssn  # Support."
    assert (FILE.read_text(), FILE.stat().st_mode & 0o777) == (f"# Ours.\n{line}\n", 0o640)
    listed = macaw("keys", "list").out.splitlines()[1].split()
    assert listed == ["line", digest_of(new).hex()[:8], "max_sessions=5", "redact=pci,ssn"]
    assert "only one value" in macaw("keys", "remove", "line", "--old").failure
    assert macaw("keys", "remove", "line").code == 0
    assert FILE.read_text() == "# Ours.\n"


def test_a_key_in_use_gets_a_name(macaw):
    Path("key").write_text("a-key-that-is-in-use\r\n")
    assert macaw("keys", "add", "billing", "--stdin", stdin="key")[:2] == (0, "")
    assert KeyFile(FILE).keys["billing"].former == slow_hash("a-key-that-is-in-use")
    assert "billing already" in macaw("keys", "add", "other", "--stdin", stdin="key").failure
    Path("key").write_text("another-key-that-is-in-use")
    assert "keeps its own jobs" in macaw("keys", "add", "billing", "--stdin", stdin="key").err
    Path("key").write_text("short")
    assert "16 characters" in macaw("keys", "add", "other", "--stdin", stdin="key").failure


def test_adding_a_key_breaks_no_comment_in_two(macaw):
    FILE.write_text("# Ours.\u2028Ask before\x0cyou edit it.\n", "utf-8")
    for name in ("one", "two"):
        assert macaw("keys", "add", name).code == 0
    assert list(KeyFile(FILE).keys) == ["one", "two"]


def test_mistakes_change_nothing(macaw):
    assert "letters" in macaw("keys", "add", "two words").failure
    assert "max_sessions" in macaw("keys", "add", "a", "--max-sessions", "many").failure
    assert "cannot be read" in macaw("keys", "remove", "a").failure
    assert "no usage is stored" in macaw("usage").failure
    assert (FILE.exists(), Path("data").exists()) == (False, False)
    Path(".env").unlink()
    assert "MACAW_KEYS_FILE" in macaw("keys", "list").failure


def test_usage_is_summed_for_every_key_by_day_and_model(macaw):
    store, days = Store(Settings(data_dir="data")), (date(2026, 1, 1), date(2026, 1, 2))
    named, second, gone = map(store.owner_of, (KeyName("line"), "two", "three"))
    rows = [(named, days[0], "a"), (named, days[0], "b"), (named, days[1], "a")]
    rows += [(second, days[1], "a"), (gone, days[1], "a")]
    store.usage.save(UsageRow(owner, day, "m", by, Counts(1.5, 1)) for owner, day, by in rows)
    store.database.close()
    assert macaw("usage", "--format", "csv").out.splitlines() == [
        "key,day,model,audio_s,calls,files,jobs",
        "key2,2026-01-02,m,1.5,1,0,0",
        "line,2026-01-01,m,3.0,2,0,0",
        "line,2026-01-02,m,1.5,1,0,0",
        f"owner{gone},2026-01-02,m,1.5,1,0,0",
    ]
    assert macaw("usage", "--key", "line").out.split()[-6:] == [
        "line",
        "total",
        "4.5",
        "3",
        "0",
        "0",
    ]
    (row,) = json.loads(macaw("usage", "--end", "2026-01-01", "--format", "json").out)
    assert (row["key"], row["audio_s"]) == ("line", 3)
    assert "no key named" in macaw("usage", "--key", "nobody").failure
