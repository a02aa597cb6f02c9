from pathlib import Path

from tests.batch.test_formats import parse_cues

SCRIPT = "The weather — so they say — will be cold and windy tomorrow morning."


def test_subtitles_of_a_script_however_it_was_saved(macaw, server):
    Path("talk.txt").write_bytes(SCRIPT.encode("cp1252"))
    code, out, err = macaw("align", "weather.flac", "talk.txt", "--max-line-width", "80")
    assert (code, parse_cues(out)[0][2]) == (0, [SCRIPT])
    assert "not found: 3" in err
    assert macaw("align", "weather.flac", "talk.txt", "-o", "a.json", "--url", server.url).code == 0
    assert '"found": false' in Path("a.json").read_text()


def test_it_never_writes_over_the_script(macaw):
    Path("talk.srt").write_text(SCRIPT)
    assert "overwrite" in macaw("align", "weather.flac", "talk.srt", "-o", "talk.srt").failure
