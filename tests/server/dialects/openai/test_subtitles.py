import httpx
import pytest

from tests.batch.test_formats import parse_cues
from tests.support.clips import CLIPS
from tests.support.uploads import error_of, upload

WEATHER = CLIPS["weather"].path.read_bytes()
HELLO = {"text": "Hello there.", "start": 1, "end": 2.5}


def subtitles(server, **body):
    return httpx.post(f"{server.url}/v1/subtitles", json=body)


def test_an_upload_takes_the_fields_and_warns_where_they_do_nothing(server):
    fields = {"max_line_width": "20", "max_line_count": "1"}
    cues = parse_cues(upload(server, WEATHER, response_format="srt", **fields).text)
    assert len(cues) > 2
    assert all(len(lines) == 1 and len(lines[0]) <= 20 for *_, lines in cues)
    [warning] = upload(server, WEATHER, **fields).json()["warnings"]
    assert warning["code"] == "subtitle_options_ignored"


@pytest.mark.parametrize(
    "field",
    [
        {"max_line_width": "3"},
        {"max_line_count": "0"},
        {"max_chars_per_second": "nan"},
        {"speaker_labels": "some"},
    ],
)
def test_a_wrong_field_is_named(server, field):
    for reply in upload(server, WEATHER, **field), subtitles(server, segments=[], **field):
        assert error_of(reply, 400)["param"] in field


def test_text_with_times_is_laid_out(server):
    words = [{"word": w, "start": 5 + at, "end": 6 + at} for at, w in enumerate(["3", ".5", "<b>"])]
    timed = {"text": "3.5 <b>", "start": 4, "end": 9, "speaker": "Zoë\n", "words": words}
    assert subtitles(server, segments=[timed, HELLO], response_format="vtt").text == (
        "WEBVTT\n\n00:00:01.000 --> 00:00:02.500\nHello there.\n\n"
        "00:00:05.000 --> 00:00:08.000\nZoë: 3.5 &lt;b&gt;\n\n"
    )


@pytest.mark.parametrize(
    ("segment", "cause"),
    [({"end": 0}, "ends before"), ({"start": -1}, "start"), ({"words": [{"word": "a"}]}, "start")],
)
def test_wrong_times_are_refused(server, segment, cause):
    assert cause in error_of(subtitles(server, segments=[HELLO | segment]), 400)["message"]
