"""The flags of `expect`, with an engine that cannot be steered."""

import json
from pathlib import Path

import pytest


def test_a_kind_and_a_grammar_are_matched_in_the_text(macaw, scripted):
    Path("rooms.yaml").write_text(
        "sentences:\n  - the {what}\nlists:\n  what: [weather]\n", "utf-16"
    )
    flags = ["--prompt", "say the weather", "--expect-grammar", "rooms.yaml"]
    assert json.loads(macaw("transcribe", "weather.flac", *flags).out)["slots"] == {
        "what": "weather"
    }
    flags = ["--prompt", "say it is May third", "--expect-kind", "date"]
    assert json.loads(macaw("transcribe", "weather.flac", *flags).out)["match"] == "--05-03"


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        ("--expect-kind colour", "must be one of digits"),
        ("--expect-length 4", "need --expect-kind"),
        ("--expect yes --expect-kind date", "only one of"),
        ("--expect-grammar bad.json", "bad.json: expect.sentences[0] has a '('"),
    ],
)
def test_a_wrong_flag_is_named(macaw, flags, cause):
    Path("bad.json").write_text('{"sentences": ["(on"]}')
    assert cause in macaw("transcribe", "weather.flac", *flags.split()).failure
