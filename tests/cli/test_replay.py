"""The sample was captured from the scripted engine, which heard every turn as "Yes."."""

import json
from pathlib import Path

import pytest

from macaw.session.capture import COMMANDS
from macaw.workers import launch
from tests.support.clips import PROJECT
from tests.support.engine import write_manifest
from tests.support.replay import inline_scheduler

SAMPLE = PROJECT / "tests" / "compatibility" / "samples" / "session-1.capture"


@pytest.fixture(autouse=True)
def _without_workers(scripted, monkeypatch):
    write_manifest("models", always="say Yes.")
    monkeypatch.setattr(launch, "running_scheduler", inline_scheduler)


def turns(outcome, signs):
    return [
        line.split(maxsplit=3 - (line[0] == " "))[-1]
        for line in outcome.out.splitlines()
        if line[0] in signs
    ]


def test_the_stored_sample_of_a_capture_runs_again(macaw):
    kinds = {json.loads(line)["type"] for line in SAMPLE.read_text().splitlines()}
    assert kinds >= {*COMMANDS, "join", "detach", "attach", "tick", "final", "shutdown", "end"}
    outcome = macaw("replay", SAMPLE)
    # A later VAD may move a turn's bounds, and so make it differ.
    assert turns(outcome, " -") == turns(outcome, " +") == ["ann: Yes.", "bob: Yes."]
    assert (outcome.code, outcome.err) == (3 if turns(outcome, "+") else 0, "")


def test_another_model_or_setting_shows_its_differences(macaw):
    write_manifest("models", "other", always="say No.")
    outcome = macaw("replay", SAMPLE, "--model", "other")
    assert (outcome.code, turns(outcome, "+")) == (3, ["ann: No.", "bob: No."])
    assert outcome.out.endswith("2 of 2 turns differ\n")
    outcome = macaw("replay", SAMPLE, "--set", 'replace={"yes": "aye"}')
    assert [each.lower() for each in turns(outcome, "+")] == ["ann: aye.", "bob: aye."]
    assert "did you mean 'language'" in macaw("replay", SAMPLE, "--set", "langauge=de").failure


def test_a_capture_that_was_cut_off_runs_as_far_as_it_goes(macaw):
    data = SAMPLE.read_bytes()
    Path("cut").write_bytes(data[: data.rindex(b'{"type":"final"') + 20])
    outcome = macaw("replay", "cut")
    assert (turns(outcome, " +"), "ends before" in outcome.err) == (["ann: Yes."], True)


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        (b'"version":1', b'"version":2', "newer Macaw"),
        (b'{"type":"capture"', b"RIFF", "not a capture"),
        (b'"settings"', b'"other"', "not a capture"),
        (b'{"type":"join"', b"{", "line 2 is damaged"),
        (b'"data":"', b'"data":"?', "damaged 'audio'"),
    ],
)
def test_a_file_that_cannot_be_replayed_says_why(macaw, old, new, cause):
    Path("bad").write_bytes(SAMPLE.read_bytes().replace(old, new, 1))
    assert cause in macaw("replay", "bad").failure
