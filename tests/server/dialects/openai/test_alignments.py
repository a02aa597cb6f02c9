import re

import httpx
import pytest

from macaw.client import Client
from tests.batch.test_formats import parse_cues
from tests.support.clips import CLIPS, RATE, join, wav
from tests.support.uploads import error_of, upload

ALIGNMENTS = "/v1/audio/alignments"
PARTS = (1.0, "weather", 1.0, "order", 1.0, "rare_word")
TALK = wav(join(*PARTS))
SHORT = CLIPS["weather"].path.read_bytes()
STARTS_S = [len(join(*PARTS[:at])) / RATE for at in (1, 3, 5)]
SCRIPT = """ANN: The weather will be cold — and windy — tomorrow morning. [thunder]
Nobody ever read this sentence aloud.
Bo Li: (sighs) Please send the purple report to Zyntravá before Friday!"""
LATE = """WEBVTT

STYLE
::cue { color: yellow }

one
00:20.000 --> 00:23.000 align:start
<v Ann><i>The weather will be
cold and windy tomorrow morning.</i>

00:23.100 --> 00:23.700
[thunder]

00:24.000 --> 00:27.000
I would like to order a large cup of coffee &amp; go.

"""


def test_a_script_gets_times_and_its_differences_are_marked(server):
    result = Client(server.url).align(TALK, SCRIPT.encode("utf-16"), language="en")
    spoken = re.sub(r"ANN:|\[thunder\]|Bo Li: \(sighs\)", "", SCRIPT)
    assert [word.word for word in result.words] == spoken.split()
    missing = [word for word in result.words if not word.found]
    assert " ".join(word.word for word in missing) == "Nobody ever read this sentence aloud. purple"
    assert all(word.start == word.end for word in missing)
    first, _, last = result.segments
    assert (first.speaker, last.speaker) == ("ANN", "Bo Li")
    assert [first.start, last.start] == pytest.approx(STARTS_S[::2], abs=0.3)
    [extra] = result.unscripted
    assert ("coffee" in extra.text, extra.start) == (True, pytest.approx(STARTS_S[1], abs=0.3))
    assert [each.code for each in result.warnings] == ["words_not_found", "speech_not_in_script"]


def test_subtitles_keep_their_cues_and_get_new_times_also_as_a_job(server):
    jobs = Client(server.url).jobs
    job = jobs.wait(jobs.submit(TALK, text=LATE, language="en").id)
    vtt, srt = (jobs.result_as(kind, job.id, print) for kind in ("vtt", "srt"))
    assert re.sub(r"[\d:.]+ --> [\d:.]+", "", vtt) == re.sub(r"[\d:.]+ --> [\d:.]+", "", LATE)
    first, thunder, last = parse_cues(srt)
    assert first[2][0] == "Ann: <i>The weather will be"
    assert [first[0] / 1000, last[0] / 1000] == pytest.approx(STARTS_S[:2], abs=0.4)
    assert first[1] < thunder[0] < thunder[1] < last[0]
    narrow = parse_cues(jobs.result_as("srt", job.id, print, max_line_width=24))
    assert max(len(line) for *_, lines in narrow for line in lines) <= 24
    usual = parse_cues(jobs.result_as("srt", job.id, print, max_line_width=42))
    assert max(len(line) for *_, lines in usual for line in lines) <= 42
    assert [word.word for word in jobs.result(job.id).words if not word.found] == ["go."]


def test_what_is_redacted_leaves_the_cues_too(server):
    cue = "1\n00:00:09,000 --> 00:00:11,000\nThe code is 666.\n"
    audio = CLIPS["sixes"].path.read_bytes()
    fields = {"text": cue, "language": "en", "redact": "numbers", "response_format": "srt"}
    [(_, _, [line])] = parse_cues(upload(server, audio, path=ALIGNMENTS, **fields).text)
    assert re.fullmatch(r"The code is \[\w+\]\.", line)


def test_plain_json_has_the_times_too(server):
    text = CLIPS["weather"].text
    words = upload(server, SHORT, path=ALIGNMENTS, text=text, language="en").json()["words"]
    assert [word["word"] for word in words if word["end"] > word["start"]] == text.split()


def test_text_options_reach_the_speech_that_the_script_lacks(server):
    result = Client(server.url).align(TALK, SCRIPT, language="en", replace={"coffee": "tea"})
    assert ["of tea" in each.text for each in result.unscripted] == [True]


@pytest.mark.parametrize(
    ("fields", "code"),
    [
        ({"text": CLIPS["story"].text}, "script_mismatch"),
        ({}, "invalid_value"),
        ({"text": "[music] ..."}, "invalid_value"),
        ({"text": b"PK\x03\x04\x14\x00\x06\x00\xff\xd8\x00"}, "invalid_value"),
        ({"text": "Hello.", "split_channels": "true"}, "unsupported_parameter"),
    ],
)
def test_refusals(server, fields, code):
    assert error_of(upload(server, SHORT, path=ALIGNMENTS, **fields), 400)["code"] == code


def test_the_script_may_be_a_file_of_up_to_two_megabytes(server):
    files = {"file": SHORT, "text": ("script.txt", b"a " * (1 << 20) + b"a")}
    assert error_of(httpx.post(server.url + ALIGNMENTS, files=files), 413)["param"] == "text"
