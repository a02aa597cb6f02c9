"""Bazarr's requests, and Subtitle Edit's."""

import json

import httpx
import pytest

from tests.batch.test_formats import parse_cues
from tests.support.clips import CLIPS, join, pcm16, word_error_rate
from tests.support.server import scripted_server
from tests.support.uploads import TRANSCRIPTIONS, upload

WEATHER = CLIPS["weather"]
FILM = pcm16(join(3.0, "weather", 1.0))


def ask(server, path="/asr", audio=FILM, **query):
    query = {"encode": "false", "video_file": "/films/a.mkv"} | query
    return httpx.post(server.url + path, params=query, files={"audio_file": audio}, timeout=60)


def test_raw_samples_give_subtitles_and_their_language(server):
    reply = ask(server, task="transcribe", language="en", output="srt")
    assert reply.headers["content-type"].startswith("text/plain")
    [(start_ms, _, lines)] = parse_cues(reply.text)
    assert start_ms == pytest.approx(3000, abs=400)
    assert word_error_rate(WEATHER.text, " ".join(lines)) < 0.2
    english = {"detected_language": "english", "language_code": "en", "confidence": 1}
    assert ask(server, "/detect-language").json() == english


def test_silence_has_no_subtitles_and_no_language(server):
    silence = pcm16(join(2.0))
    assert ask(server, audio=silence, output="srt").content == b""
    assert ask(server, "/detect-language", silence).json() == {}


def test_the_other_outputs(keyed_server):
    def output(**query):
        query |= {"initial_prompt": "say Hi\tthere."}
        files, headers = {"audio_file": WEATHER.path.read_bytes()}, {"authorization": "Bearer key"}
        return httpx.post(f"{keyed_server.url}/asr", params=query, files=files, headers=headers)

    assert output().text == "Hi there.\n"
    header, (start, end, text) = (row.split("\t") for row in output(output="tsv").text.splitlines())
    assert (header, int(start) < int(end), text) == (["start", "end", "text"], True, "Hi there.")
    body = output(output="json", word_timestamps="true").json()
    assert (body["language"], len(body["segments"][0]["words"])) == ("en", 1)


def test_an_option_that_it_lacks_gets_a_warning_and_redact_holds(keyed_server):
    query = {"initial_prompt": "say Card 4111 1111 1111 1111.", "video_file": "a.mkv"}
    query |= {"redact": "pci", "max_speakers": "2", "language": "en"}
    files, headers = {"audio_file": WEATHER.path.read_bytes()}, {"authorization": "Bearer key"}
    reply = httpx.post(f"{keyed_server.url}/asr", params=query, files=files, headers=headers)
    assert reply.text == "Card [CREDIT_CARD_1].\n"
    [warning] = json.loads(reply.headers["x-macaw-warnings"])
    assert warning["message"] == "/asr has no use for max_speakers"


@pytest.mark.parametrize(
    ("path", "query", "code"),
    [
        ("/asr", {"language": "1 00:00:01,000 --> 00:00:02,000"}, "invalid_language"),
        ("/asr", {"output": "ass"}, "invalid_value"),
        ("/detect-language", {"encode": "true"}, "invalid_audio"),
    ],
)
def test_a_failure_has_no_body_that_bazarr_could_save(server, path, query, code):
    reply = ask(server, path, **query)
    assert (reply.status_code, reply.content) == (400, b"")
    assert json.loads(reply.headers["x-macaw-error"])["code"] == code


def test_a_setting_opens_these_two_routes_and_no_others(keyed_server, tmp_path):
    refused = ask(keyed_server)
    assert (refused.status_code, refused.content) == (401, b"")
    with scripted_server(tmp_path, api_keys="key", asr_without_key=True) as opened:
        assert [ask(opened, path).status_code for path in ("/asr", "/detect-language")] == [200] * 2
        for path in (TRANSCRIPTIONS, "/v1/audio/alignments", "/v1/jobs", "/asr/x"):
            assert ask(opened, path).status_code == 401


def test_subtitle_edit_gets_times_in_json_and_in_named_events(server):
    fields = {"response_format": "json", "timestamp_granularities[]": ["segment", "word"]}
    body = upload(server, WEATHER.path.read_bytes(), **fields).json()
    assert " ".join(word["word"] for word in body["words"]) == body["text"]
    lines = upload(server, WEATHER.path.read_bytes(), stream="true", **fields).text.splitlines()
    last = json.loads(lines[lines.index("event: transcript.text.done") + 1].removeprefix("data: "))
    assert "event: transcript.text.delta" in lines
    assert last["segments"] == body["segments"] != []
