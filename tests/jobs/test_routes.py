"""Jobs on a real server with the scripted engine. It may call only a loopback host of ours."""

import itertools
import time

import httpx
import pytest
from standardwebhooks.webhooks import Webhook

from macaw.client import Client
from macaw.errors import InvalidInputError
from macaw.jobs.outbound import allowed_url
from macaw.settings import Settings
from tests.support.clips import join, wav
from tests.support.jobs import JOBS, WEBHOOK_SECRET, Host, JobApi, saying
from tests.support.server import scripted_server
from tests.support.uploads import error_of, eventually, upload

CLIP = wav(join("weather"))


@pytest.fixture(scope="module")
def host():
    with Host() as host:
        yield host


@pytest.fixture(scope="module")
def data_dir(tmp_path_factory):
    return tmp_path_factory.mktemp("jobs") / "data"


@pytest.fixture(scope="module")
def server(host, data_dir):
    settings = {"api_keys": "ann,bob", "data_dir": data_dir, "max_upload_bytes": "1MB"}
    settings |= {"outbound_hosts": host.address, "webhook_secret": WEBHOOK_SECRET}
    with scripted_server(data_dir.parent, fetch_deadline_s=1, **settings) as server:
        with JobApi(server.url, "ann") as api:
            assert (api.listed(), api.get(f"{JOBS}/none").status_code) == ([], 404)
        assert not data_dir.exists()
        yield server
        assert "Traceback" not in server.log


@pytest.fixture(scope="module")
def api(server):
    with JobApi(server.url, "ann") as api:
        yield api


def test_a_job_gives_what_an_upload_gives_in_every_format(server, api):
    fields = {"prompt": saying("It costs forty two dollars."), "smart_format": "true"}
    job = api.ended(api.submit(CLIP, tag="lecture 1", **fields))
    assert (job["status"], job["progress"], job["tag"]) == ("done", 1, "lecture 1")
    assert job["created_at"] <= job["started_at"] <= job["finished_at"] <= time.time() + 1
    for kind in ("json", "text", "srt", "vtt", "verbose_json"):
        words = {"timestamp_granularities": "word,segment"} if kind == "verbose_json" else {}
        direct = upload(server, CLIP, "ann", response_format=kind, **fields, **words)
        assert "$42" in direct.text
        assert api.result(job["id"], kind).text == direct.text
    assert "no speakers" in error_of(api.result(job["id"], "diarized_json"), 400)["message"]
    assert f"job_id={job['id']} key_id=key1" in server.log


@pytest.mark.parametrize(
    ("fields", "status", "param"),
    [
        ({"file": b"%PDF-1.4"}, 400, "file"),
        ({"tag": "nothing to hear"}, 400, "file"),
        ({"file": CLIP, "model": "none"}, 404, "model"),
        ({"file": CLIP, "stream": "true"}, 400, "stream"),
        ({"file": CLIP, "tag": "a\x00"}, 400, "tag"),
        ({"file": CLIP, "redact": "pci", "language": "fr"}, 400, "redact"),
        ({"file": CLIP, "known_speaker_names": "Ann"}, 400, "known_speaker_references"),
        ({"file": CLIP * 20}, 413, None),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_bad_request_is_refused_at_once_and_leaves_nothing(api, data_dir, fields, status, param):
    before = set(data_dir.glob("audio-*/*"))
    assert error_of(api.offer(**fields), status)["param"] == param
    assert set(data_dir.glob("audio-*/*")) <= before


def test_redacted_text_never_reaches_the_disk(api, data_dir):
    prompt = "eval 'My card is ' + ' '.join([str(4000 + 321)] * 4) + '.'"
    job = api.ended(api.submit(CLIP, prompt=prompt, redact="pci"))
    assert "[CREDIT_CARD_1]" in api.result(job["id"], "text").text
    stored = b"".join(path.read_bytes() for path in data_dir.glob("macaw.db*"))
    assert b"CREDIT_CARD_1" in stored
    assert b"4321 4321" not in stored


def test_only_the_key_itself_sees_its_jobs(server, api, host):
    id = api.submit(CLIP)
    token = api.post("/v1/auth/grant").json()["access_token"]
    for key, status in (("bob", 404), (token, 401), (None, 401)):
        with JobApi(server.url, key) as other:
            for reply in (
                other.get(f"{JOBS}/{id}"),
                other.result(id),
                other.delete(f"{JOBS}/{id}"),
            ):
                assert reply.status_code == status
    with JobApi(server.url, token) as browser:
        assert browser.post(f"/v1/listen?callback={host.url}", content=CLIP).status_code == 403


def test_deleting_stops_a_running_job_and_frees_its_worker(api, tmp_path):
    id = api.submit(CLIP, prompt=f"touch {tmp_path / 'began'}; sleep 200", keep_audio="true")
    eventually((tmp_path / "began").exists)
    assert error_of(api.result(id), 409)["code"] == "job_not_done"
    assert api.get(f"{JOBS}/{id}/audio", headers={"range": "bytes=4-11"}).content == CLIP[4:12]
    assert api.delete(f"{JOBS}/{id}").json()["status"] == api.job(id)["status"] == "cancelled"
    assert api.get(f"{JOBS}/{id}/audio").status_code == 404
    assert api.ended(api.submit(CLIP))["status"] == "done"


def test_the_client_submits_pages_and_searches(server, monkeypatch):
    monkeypatch.setattr("macaw.client.jobs._PAGE_SIZE", 2)
    jobs = Client(server.url, "bob").jobs
    made = [jobs.submit(CLIP, prompt=saying(f"Part {n}."), idempotency_key=n) for n in "abc"]
    assert jobs.submit(CLIP, prompt=saying("Part a."), idempotency_key="a").id == made[0].id
    with pytest.raises(InvalidInputError, match="another request"):
        jobs.submit(CLIP[:-2], prompt=saying("Part a."), idempotency_key="a")
    assert [jobs.wait(job.id).status for job in made] == ["done"] * 3
    assert [job.id for job in jobs.list(q="part")] == [job.id for job in made[::-1]]
    (found,) = jobs.list(q="part b")
    first, last = jobs.result(found.id).words
    assert (found.hits[0].start, found.hits[0].end) == pytest.approx(
        (first.start, last.end), abs=1e-3
    )
    assert len([jobs.delete(job.id) for job in jobs.list()]) == 3


def test_a_callback_is_signed_and_tried_until_it_is_taken(api, host):
    host.answers["/hook"] = [(500, {}, b""), (204, {}, b"")]
    url = host.serve("/talk.wav", CLIP)
    id = api.post(JOBS, json={"url": url, "callback_url": f"{host.url}/hook"}).json()["id"]
    eventually(lambda: api.job(id)["callback"]["status"] == "delivered")
    assert api.job(id)["callback"]["attempts"] == 2
    first, second = host.at("/hook")
    assert first.headers["webhook-id"] == second.headers["webhook-id"]
    body = Webhook(WEBHOOK_SECRET).verify(second.body, second.headers)
    assert (body["id"], body["status"]) == (id, "done")


def test_no_other_host_is_called_by_name_or_by_redirect(api, host):
    with Host() as other:
        forbidden = other.serve("/talk.wav", CLIP)
        for fields in ({"url": forbidden}, {"file": CLIP, "callback_url": forbidden}):
            assert error_of(api.offer(**fields), 400)["code"] == "host_not_allowed"
        detour = host.redirect("/one", host.redirect("/two", forbidden, 307))
        id = api.submit(url=detour, callback_url=detour)
        assert api.ended(id)["error"]["code"] == "host_not_allowed"
        assert "MACAW_OUTBOUND_HOSTS" in eventually(lambda: api.job(id)["callback"]["error"])
        assert api.post("/v1/listen", json={"url": detour}).status_code == 400
        assert other.received == []
    api.delete(f"{JOBS}/{id}")


def test_a_download_has_the_limits_of_an_upload_and_a_deadline(api, host):
    def listen(url):
        reply = api.post("/v1/listen", json={"url": url})
        return reply.status_code, reply.json().get("err_msg", "")

    def trickle():
        for _ in range(100):
            time.sleep(0.1)
            yield b"x"

    assert listen(host.redirect("/moved", host.serve("/here", CLIP))) == (200, "")
    assert listen(host.serve("/endless", lambda: itertools.repeat(CLIP)))[0] == 413
    assert "took over 1 s" in listen(host.serve("/slow", trickle))[1]
    assert "redirects" in listen(host.redirect("/circle", "/circle"))[1]


def test_which_urls_name_an_allowed_host():
    """Nothing is called here."""
    settings = Settings(outbound_hosts="Files.Test, bücher.test:443, ::1, 127.0.0.1:81")
    for url in ("http://files.test:9/a", "https://u:p@BÜCHER.test", "http://[::1]:5"):
        assert isinstance(allowed_url(url, settings, "url"), httpx.URL)
    for url in (
        *("http://files.test.other.test", "http://files.test@other.test", "http://a.files.test"),
        *("http://bücher.test", "http://127.0.0.1", "ftp://files.test", "files.test", "http://"),
        *("http://files.test:99999", "http://files.test/\n", "http://\ud800"),
    ):
        with pytest.raises(InvalidInputError):
            allowed_url(url, settings, "url")
    with pytest.raises(InvalidInputError, match="turned off"):
        allowed_url("http://files.test", Settings(), "url")
