import re
from pathlib import Path


def row_of(macaw, name):
    rows = [re.split(" {2,}", line) for line in macaw("models").out.splitlines()]
    return next(dict(zip(rows[0], row, strict=True)) for row in rows if row[0].split()[0] == name)


def test_pull_list_and_remove(macaw, scripted):
    row = row_of(macaw, "scripted")
    assert (row["NAME"], row["PREPARED"]) == ("scripted (default)", "no")
    assert row["CAPABILITIES"] == "word times, translation, hot words, examples"

    folder = Path(macaw("pull", "scripted").out.splitlines()[-1])
    assert (folder / "weights").exists()
    assert row_of(macaw, "scripted")["PREPARED"] == "yes"

    assert macaw("remove", "scripted") == (0, "", "scripted removed\n")
    assert not folder.exists()
    assert macaw("remove", "scripted") == (0, "", "scripted was not prepared\n")
    assert row_of(macaw, "scripted")["PREPARED"] == "no"


def test_an_unknown_name_lists_the_known_ones(macaw, scripted):
    for command in ("pull", "remove"):
        assert "whisper-base" in macaw(command, "../cache").failure


def test_pulling_a_turn_model_that_is_not_set_names_the_setting(macaw, scripted):
    assert "MACAW_TURN_MODEL" in macaw("pull", "turn").failure


def test_a_cache_that_cannot_be_written_is_one_line(macaw, scripted):
    Path("cache").touch()
    assert "MACAW_CACHE_DIR" in macaw("pull", "scripted").failure


def test_a_bad_manifest_is_one_line(macaw, scripted):
    Path("models/broken.yaml").write_text("name: broken\nengine: faster-whisper\n")
    assert re.search(r"broken\.yaml.*source", macaw("models").failure)
