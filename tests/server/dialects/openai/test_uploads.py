import json

import httpx
import numpy as np
import pytest

from macaw.engine import Notice
from macaw.server.common.uploads import warnings_header
from tests.support.clips import CLIPS, RATE, join, wav, word_error_rate
from tests.support.uploads import (
    CLOSING,
    FILE_PART,
    MULTIPART,
    TRANSCRIPTIONS,
    error_of,
    events_of,
    upload,
)

WEATHER = CLIPS["weather"]
SPEECH = wav(WEATHER.audio)
SILENCE = wav(np.zeros(3 * RATE))


def test_speech_becomes_text_whatever_the_file_is_called(server):
    labels = [("blob", None), ("a.mp3", "audio/webm;codecs=opus"), (None, None)]
    texts = {upload(server, (name, SPEECH, kind)).json()["text"] for name, kind in labels}
    assert len(texts) == 1
    assert word_error_rate(WEATHER.text, texts.pop()) < 0.2


@pytest.mark.parametrize("name", ["timestamp_granularities", "timestamp_granularities[]"])
def test_times_are_on_the_files_clock(server, name):
    audio = join(5.0, "weather", 1.0)
    fields = {"response_format": "verbose_json", name: ["word", "segment"]}
    body = upload(server, wav(audio), model="whisper-1", **fields).json()
    assert (body["language"], body["duration"]) == (
        "english",
        pytest.approx(len(audio) / RATE, 1e-4),
    )
    assert body["words"][0]["start"] == body["segments"][0]["start"] == pytest.approx(5, abs=0.4)
    assert body["words"][-1]["end"] == pytest.approx(body["duration"] - 1, abs=0.5)


@pytest.mark.parametrize("audio", [SILENCE, wav(np.zeros(0))], ids=["silence", "no samples"])
def test_silence_is_empty_in_every_format(server, audio):
    def answer(response_format):
        return upload(server, audio, response_format=response_format).raise_for_status()

    assert answer("json").json()["text"] == ""
    assert answer("verbose_json").json()["segments"] == []
    assert [answer(name).text.strip() for name in ("text", "srt", "vtt")] == ["", "", "WEBVTT"]
    assert answer("vtt").headers["content-type"] == "text/vtt; charset=utf-8"


def test_a_stream_adds_up_to_the_text_and_ends_with_the_subtitles(server):
    response = upload(server, SPEECH, stream="true", response_format="srt")
    assert response.headers["content-type"].startswith("text/event-stream")
    *deltas, done = events_of(response.text.splitlines())
    assert "".join(event["delta"] for event in deltas) == done["text"]
    assert word_error_rate(WEATHER.text, done["text"]) < 0.2
    assert done["srt"] == upload(server, SPEECH, response_format="srt").text
    assert ": progress {" in response.text
    assert response.text.endswith("data: [DONE]\n\n")


def test_channels_become_speakers(server):
    left, right = join("weather", 4.0), join(len(WEATHER.audio) / RATE + 1, "yes", 3.0)
    stereo = wav(np.stack([left, right[: len(left)]], axis=1))
    segments = upload(server, stereo, response_format="diarized_json").json()["segments"]
    assert (segments[0]["speaker"], segments[-1]["speaker"]) == ("A", "B")
    assert "yes" in segments[-1]["text"].lower()
    assert "\nB: " in upload(server, stereo, response_format="text", split_channels="true").text


@pytest.mark.parametrize("stream", ["false", "true"])
@pytest.mark.parametrize(
    ("file", "fields", "param", "cause"),
    [
        (b"", {}, "file", "empty"),
        (b"<html>not audio</html>", {}, "file", "audio"),
        (b"ffconcat version 1.0\nfile server.log\n", {}, "file", "audio"),
        (SILENCE, {"language": "xx"}, "language", "unknown language"),
        (SILENCE, {"temperature": "nan"}, "temperature", "temperature"),
        (SILENCE, {"response_format": "docx"}, "response_format", "verbose_json"),
        (SILENCE, {"speaker_count": "0"}, "speaker_count", "speaker_count"),
        (SILENCE, {"known_speaker_names[]": "a"}, "known_speaker_references", "got 0 and 1"),
    ],
    ids=range(8),
)
def test_bad_input_is_a_400_that_names_the_cause(server, file, fields, param, cause, stream):
    error = error_of(upload(server, file, stream=stream, **fields), 400)
    assert error["param"] == param
    assert cause in error["message"]


@pytest.mark.parametrize("name", ["nonesuch", "../whisper-base", "openai/whisper-tiny", "/tmp"])
def test_a_model_is_a_manifest_and_never_a_path(server, name):
    assert "whisper-base" in error_of(upload(server, SILENCE, model=name), 404)["message"]


@pytest.mark.parametrize(
    ("headers", "body", "cause"),
    [
        ({"content-type": "audio/wav"}, b"RIFF", "multipart/form-data"),
        ({"content-type": "multipart/form-data"}, b"", "multipart/form-data"),
        (MULTIPART, b"rubbish", "multipart"),
        (MULTIPART, FILE_PART + b"RIFF", "closing boundary"),
        (MULTIPART, FILE_PART.replace(b'"file"', b'"audio"') + b"\xff" + CLOSING, "named 'file'"),
        (MULTIPART, FILE_PART + b"a\r\n" + FILE_PART + b"b" + CLOSING, "one file"),
    ],
    ids=range(6),
)
def test_a_malformed_body_is_a_400(server, headers, body, cause):
    response = httpx.post(server.url + TRANSCRIPTIONS, headers=headers, content=body)
    assert cause in error_of(response, 400)["message"]


def test_models_probes_and_unknown_routes(server):
    with httpx.Client(base_url=server.url) as client:
        models = client.get("/v1/models").json()["data"]
        assert [model["id"] for model in models if model["default"]] == ["whisper-base"]
        assert client.get("/v1/models/whisper-1").json()["id"] == "whisper-base"
        assert error_of(client.get("/v1/models/a/b"), 404)["code"] == "model_not_found"
        assert client.get("/health").json() == {"status": "ok"}
        assert client.head("/ready").status_code == 200
        assert "# TYPE macaw_" in client.get("/metrics").text
        assert error_of(client.post("/audio/transcriptions"), 404)["code"] == "not_found"
        assert error_of(client.get(TRANSCRIPTIONS), 405)["code"] == "method_not_allowed"
        assert "https://" not in client.get("/docs").raise_for_status().text
    assert f"ready at {server.url}" in server.log


@pytest.mark.parametrize("as_parts", [True, False], ids=["a part each", "one array"])
def test_the_longest_list_of_hot_words_gets_through_and_no_longer(server, as_parts):
    def send(count):
        terms = [f"{number:05}{'語' * 34}" for number in range(count)]
        return upload(server, SILENCE, hot_words=terms if as_parts else json.dumps(terms))

    assert send(10_000).status_code == 200
    assert "the limit is 10,000" in error_of(send(10_001), 413)["message"]


def test_a_match_comes_in_json_and_is_missed_aloud_elsewhere(server):
    assert upload(server, wav(join("yes")), expect='["No", "YES"]').json()["match"] == "YES"
    plain = upload(server, SILENCE, response_format="text")
    assert "x-macaw-warnings" not in plain.headers
    assert not {"match", "warnings"} & set(upload(server, SILENCE).json())
    assert upload(server, SILENCE, expect="digits").json()["match"] is None
    streamed = upload(server, SILENCE, expect="digits", stream="true")
    assert events_of(streamed.text.splitlines())[-1]["match"] is None
    header = upload(server, SILENCE, expect="a", response_format="srt").headers["x-macaw-warnings"]
    assert [warning["code"] for warning in json.loads(header)] == ["match_left_out"]


def test_the_warnings_header_is_one_short_line_whatever_the_messages():
    header = warnings_header(tuple(Notice(f"code{n}", "語\r\nx: y" * 500) for n in range(9)))
    assert header.isascii()
    assert header.isprintable()
    assert len(header) < 4000
    assert [entry["message"][:3] for entry in json.loads(header)] == ["語\r\n"] * 9
