"""Correcting a job's transcript: over HTTP, and in each kind of store."""

import signal
from dataclasses import replace
from hashlib import sha256

import pytest

from macaw.jobs.job import NewJob, Selection, StaleRevisionError
from macaw.jobs.queue import Queue
from macaw.jobs.store import Store
from macaw.settings import Settings
from macaw.text.transcript import Segment, Transcript
from macaw.text.words import Word
from tests.support.clips import join, wav
from tests.support.jobs import JOBS, JobApi, saying
from tests.support.server import scripted_server
from tests.support.uploads import error_of, eventually

CLIP = wav(join("weather"))
NAMED_KEY = f"cara sha256:{sha256(b'cara-key').hexdigest()}"


@pytest.fixture(scope="module")
def api(tmp_path_factory):
    folder = tmp_path_factory.mktemp("corrections")
    (folder / "keys").write_text(NAMED_KEY)
    settings = {"api_keys": "ann,bob", "keys_file": folder / "keys", "data_dir": folder / "data"}
    with (
        scripted_server(folder, **settings) as server,
        JobApi(server.url, "ann") as api,
    ):
        api.data_dir, api.process = folder / "data", server.process
        yield api
        assert "Traceback" not in server.log


def done(api, text, **fields):
    id = api.ended(api.submit(CLIP, prompt=saying(text), **fields))["id"]
    return id, f"{JOBS}/{id}/transcript"


def put(api, path, body, revision=0):
    return api.put(path, json=body, headers={"if-match": f'"{revision}"'})


def test_corrections_reach_every_format_and_the_search_and_the_original_stays(api):
    id, path = done(api, "The mack or is red.")
    body = (first := api.get(path)).json()
    assert (first.headers["etag"], body["revision"]) == ('"0"', 0)
    assert body["expires_at"] == pytest.approx(api.job(id)["finished_at"] + 30 * 86_400, abs=1)
    body["segments"][0] |= {"text": "The  macaw\nis red.", "speaker": "Ann"}
    saved = put(api, path, body)
    assert (saved.headers["etag"], api.job(id)["revision"]) == ('"1"', 1)
    assert saved.json() == api.get(path).json()
    old, new = (each["segments"][0]["words"] for each in (body, saved.json()))
    assert (new[1]["start"], new[1]["end"], new[2:]) == (old[1]["start"], old[2]["end"], old[3:])
    for kind in ("json", "text", "srt", "vtt", "verbose_json", "diarized_json"):
        result = api.result(id, kind).text
        assert "The macaw is red." in result
        assert ("Ann" in result) == (kind != "json")
    assert [job["hits"][0]["start"] for job in api.listed(q="macaw")] == [
        pytest.approx(new[1]["start"], abs=0.001)
    ]
    assert api.listed(q="mack or") == []

    original = api.get(path, params={"original": True})
    assert original.json()["segments"] == first.json()["segments"]
    weak = {"if-match": f"W/{original.headers['etag']}"}
    assert api.put(path, json=original.json(), headers=weak).status_code == 200
    assert api.result(id, "text").text == "The mack or is red.\n"


def test_nobody_overwrites_what_they_have_not_seen(api):
    id, path = done(api, "One.")
    body = {"segments": [{"start": 0, "end": 1, "text": "Two."}]}
    assert error_of(api.put(path, json=body), 428)["code"] == "if_match_required"
    assert put(api, path, body).status_code == 200
    assert error_of(put(api, path, {"segments": []}), 412)["code"] == "stale_revision"
    with JobApi(str(api.base_url), "bob") as other:
        assert [other.get(path).status_code, put(other, path, body, 1).status_code] == [404, 404]
    assert api.result(id, "text").text == "Two.\n"
    assert put(api, path, {"segments": []}, 1).json()["segments"] == []
    assert api.result(id, "srt").text == ""


def test_a_redacted_job_stores_neither_a_typed_secret_nor_its_audio_unless_asked(api):
    id, path = done(api, "Hello.", redact="pci", keep_audio="unless_redacted")
    body = api.get(path).json()
    body["segments"][0]["text"] = "My card is 4929 1234 5678 9012."
    assert put(api, path, body).json()["segments"][0]["text"] == "My card is [CREDIT_CARD_1]."
    assert not any(b"4929" in file.read_bytes() for file in api.data_dir.glob("macaw.db*"))
    assert error_of(api.get(f"{JOBS}/{id}/audio"), 404)["code"] == "no_audio"
    for fields in ({"keep_audio": "unless_redacted"}, {"keep_audio": "true", "redact": "pci"}):
        assert api.get(f"{JOBS}/{done(api, 'Hello.', **fields)[0]}/audio").content == CLIP


def test_what_a_key_must_redact_since_its_job_was_made_reaches_corrections(api):
    with JobApi(str(api.base_url), "cara-key") as cara:
        _, path = done(cara, "Hello.")
        (api.data_dir.parent / "keys").write_text(f"{NAMED_KEY} redact=pci")
        api.process.send_signal(signal.SIGHUP)
        eventually(lambda: not cara.offer(CLIP, keep_audio="unless_redacted").json()["keep_audio"])
        body = {"segments": [{"start": 0, "end": 1, "text": "It is 4929 1234 5678 9012."}]}
        assert "4929" not in put(cara, path, body).json()["segments"][0]["text"]


def test_the_subtitles_of_an_aligned_script_have_the_corrections_too(api):
    cues = "1\n00:00:05,000 --> 00:00:07,000\nThe weather is cold.\n"
    id = api.ended(api.submit(CLIP, prompt=saying("The weather is cold."), text=cues))["id"]
    body = api.get(path := f"{JOBS}/{id}/transcript").json()
    body["segments"][0]["text"] = "The weather is warm."
    assert put(api, path, body).status_code == 200
    assert "warm" in api.result(id, "srt").text


def test_an_hour_of_words_fits_in_one_request(api):
    _, path = done(api, "One.")
    words = [{"word": f" w{at}", "start": at / 3, "end": (at + 1) / 3} for at in range(10_000)]
    lines = [words[at : at + 20] for at in range(0, len(words), 20)]
    segments = [
        {"start": w[0]["start"], "end": w[-1]["end"], "words": w}
        | {"text": "".join(each["word"] for each in w)}
        for w in lines
    ]
    last = put(api, path, {"segments": segments}).json()["segments"][-1]["words"][-1]
    assert (last["word"], last["start"]) == (" w9999", 3333)


def test_a_bad_body_is_refused_by_its_cause(api):
    _, path = done(api, "One.")
    good = {"start": 1, "end": 2, "text": "Two."}
    backwards = [{"word": "a", "start": 2, "end": 2}, {"word": "b", "start": 1, "end": 2}]
    for body, cause in [
        ([good], "list of segments"),
        ({"segments": [good, {**good, "end": 0}]}, "segments[1]: ends at 0 s"),
        ({"segments": [{**good, "start": -1}]}, "segments[0].start"),
        ({"segments": [{**good, "text": "a" * 5001}]}, "5000 characters"),
        ({"segments": [{**good, "words": backwards}]}, "out of order"),
    ]:
        assert cause in error_of(put(api, path, body), 400)["message"]
    for content, status in [(b"{", 400), (b"\xff", 400), (b"[" * 9999, 400), (b"," * 700_000, 413)]:
        error_of(api.put(path, content=content, headers={"if-match": "*"}), status)
    assert api.get(path).json()["revision"] == 0


def test_of_two_saves_of_one_revision_the_store_takes_the_first(place):
    def saying(text):
        return Transcript((Segment(0, 1, text, (Word(text, 0, 1, 1),)),))

    store = Store(Settings(**place))
    owner, queue = store.owner_of("ann"), Queue(store, 60)
    job = store.add(owner, NewJob("macaw", "model", {}), None)
    queue.finish(queue.claim(["macaw"], False), saying("heard"))
    assert store.correct(job, saying("first")) == replace(job, revision=1)
    with pytest.raises(StaleRevisionError):
        store.correct(job, saying("second"))
    texts = store.transcript(job, original=True).text, store.transcript(job).text
    assert texts == ("heard", "first")
    found = [len(store.list(owner, Selection(9, phrase=text))) for text in (*texts, "second")]
    assert found == [0, 1, 0]
