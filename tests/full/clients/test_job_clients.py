"""AssemblyAI's and Deepgram's own SDKs make jobs, on a server with the real model."""

import base64

import assemblyai as aai
import numpy as np
import pytest
from deepgram import DeepgramClient, DeepgramClientEnvironment
from deepgram.types import ListenV1Response

from tests.model_copies.speaker import TARGET as SPEAKER_MODEL
from tests.support.clips import CLIPS, join, wav
from tests.support.jobs import Host, JobApi
from tests.support.live import says
from tests.support.server import running_server
from tests.support.uploads import eventually, upload

pytestmark = [pytest.mark.full, pytest.mark.filterwarnings("ignore::DeprecationWarning")]

WEATHER = wav(join("weather"))


@pytest.fixture(scope="module")
def host():
    with Host() as host:
        yield host


@pytest.fixture(scope="module")
def server(host):
    settings = {"outbound_hosts": host.address, "speaker_model": SPEAKER_MODEL}
    with running_server(workers=1, api_keys="key", **settings) as server:
        yield server
        assert "Traceback" not in server.log


@pytest.fixture
def transcribe(server, monkeypatch):
    for name, value in {"base_url": server.url, "api_key": "key", "polling_interval": 0.1}.items():
        monkeypatch.setattr(aai.settings, name, value)
    return lambda data, **config: aai.Transcriber().transcribe(
        data, aai.TranscriptionConfig(**config)
    )


def test_assemblyai_transcribes_exports_lists_and_deletes(transcribe, host):
    config = aai.TranscriptionConfig(language_code="en_us", keyterms_prompt=["Macaw"])
    config.set_webhook(f"{host.url}/assembly", "X-Token", "t0ken")
    config.disfluencies = True
    done = aai.Transcriber().transcribe(wav(join("weather", 2.5, "order")), config)
    assert done.status == "completed", done.error
    assert says(done.text, f"{CLIPS['weather'].text} {CLIPS['order'].text}")
    assert "disfluencies" in str(done.json_response["metadata"])
    sentences, first = done.get_sentences(), done.words[0]
    assert " ".join(sentence.text for sentence in sentences) == done.text
    assert len(done.get_paragraphs()) == 2
    assert done.word_search([first.text]).pop().timestamps[0] == (first.start, first.end)
    assert done.export_subtitles_vtt().startswith("WEBVTT")
    lines = done.export_subtitles_srt(chars_per_caption=16).splitlines()
    assert 8 < max(map(len, lines[2::4])) <= 16
    (hook,) = eventually(lambda: host.at("/assembly"))
    assert hook.json == {"transcript_id": done.id, "status": "completed"}
    assert hook.headers["x-token"] == "t0ken"

    failed = transcribe(host.serve("/notes.pdf", b"%PDF-1.4"))
    assert (failed.status, "PDF" in failed.error) == ("error", True)
    page = aai.Transcriber().list_transcripts(aai.ListTranscriptParameters(limit=1))
    assert [each.id for each in page.transcripts] == [failed.id]
    older = aai.ListTranscriptParameters(before_id=page.page_details.before_id_of_prev_url)
    assert aai.Transcriber().list_transcripts(older).transcripts[0].id == done.id
    assert aai.Transcript.delete_by_id(done.id).text == "Deleted by user."
    with pytest.raises(aai.TranscriptError, match="no job"):
        aai.Transcript.get_by_id(done.id)


def test_assemblyai_redacts_and_tells_speakers(transcribe):
    redaction = {"redact_pii": True, "redact_pii_policies": ["number_sequence"]}
    digits = wav(join("sixes"))
    masked = transcribe(digits, language_code="en", speaker_labels=True, **redaction)
    assert "####" in masked.text
    assert not any(map(str.isdigit, masked.text))
    assert [each.speaker for each in masked.utterances] == ["A"]
    left = join("weather", 4.0)
    call = transcribe(wav(np.stack([left, np.roll(left, 56_000)], axis=1)), multichannel=True)
    assert [each.channel for each in call.utterances] == ["1", "2"]
    for refused in ({"auto_chapters": True}, redaction | {"redact_pii_policies": ["person_name"]}):
        with pytest.raises(aai.TranscriptError, match=r"auto_chapters|person_name"):
            transcribe(digits, **refused)


def test_deepgram_fetches_and_calls_back(server, host):
    urls = dict.fromkeys(("base", "production", "agent", "agent_rest"), server.url)
    client = DeepgramClient(api_key="key", environment=DeepgramClientEnvironment(**urls))
    media, url = client.listen.v1.media, host.serve("/weather.wav", WEATHER)
    direct = media.transcribe_url(url=url, utterances=True)
    assert says(direct.results.channels[0].alternatives[0].transcript, CLIPS["weather"].text)
    by_file = media.transcribe_file(
        request=WEATHER, callback=f"http://ann:pw@{host.address}/put", callback_method="PUT"
    )
    by_url = media.transcribe_url(url=url, callback=f"{host.url}/post")
    for accepted, method in ((by_file, "PUT"), (by_url, "POST")):
        (hook,) = eventually(lambda method=method: host.at(f"/{method.lower()}"))
        result = ListenV1Response.model_validate(hook.json)
        assert (hook.method, result.metadata.request_id) == (method, accepted.request_id)
        assert result.results.channels == direct.results.channels
    assert host.at("/put")[0].headers["authorization"][6:] == base64.b64encode(b"ann:pw").decode()


def test_a_job_with_a_known_speaker_gives_what_the_upload_gives(server):
    clip = f"data:audio/wav;base64,{base64.b64encode(WEATHER).decode()}"
    fields = {"known_speaker_names": "Ann", "known_speaker_references": clip}
    fields["response_format"] = "diarized_json"
    with JobApi(server.url, "key") as api:
        result = api.result(api.ended(api.submit(WEATHER, **fields))["id"], "diarized_json")
    assert result.json()["segments"][0]["speaker"] == "Ann"
    assert result.json() == upload(server, WEATHER, "key", **fields).json()
