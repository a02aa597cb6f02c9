"""One gateway's life: keys change, calls are counted and captured, and at last it drains.

The scripted engine's text is the number of samples that it got.
"""

import asyncio
import json
import signal
from contextlib import AsyncExitStack

import pytest
from websockets.exceptions import InvalidStatus

from macaw.client import Client, FinalTranscript, SessionResumed
from macaw.evaluation.replay import read_entries
from tests.support import twilio
from tests.support.clips import CLIPS, RATE, join, pcm16, wav
from tests.support.deepgram import RAW, listen
from tests.support.jobs import JobApi, saying
from tests.support.live import open_socket, transcribe_live
from tests.support.operations import begin_drain, get, key_line, mint, record, records, reload
from tests.support.replay import replayed
from tests.support.server import scripted_server
from tests.support.uploads import error_of, upload

TURN = join(0.3, "order", 0.8)
TURN_S = len(TURN) / RATE
HALF_A_TURN = join(0.3, CLIPS["order"].audio[: 3 * RATE // 2])
CARD = saying("My card is 4111 1111 1111 1111.")
KEYS = key_line("ann", "a") + key_line("bob", "b") + key_line("cat", "c")
KEYS += key_line("bank", "k", redact=("pci",), max_sessions=1, max_audio_duration_s=8)


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("operations")


@pytest.fixture(scope="module")
def server(folder):
    (folder / "keys").write_text(KEYS)
    (folder / "terms").write_text("Macaw")
    files = {"keys_file": folder / "keys", "hot_words_file": folder / "terms"}
    with scripted_server(
        folder, **files, capture_dir=folder / "captures", drain_s=200, log_format="json"
    ) as server:
        yield server
        assert "Traceback" not in server.log


async def test_each_dialect_and_jobs_are_counted_and_recorded_without_text(server):
    secret = "Something confidential."
    async with open_socket(server, "a", tag="native") as first:
        await first.configure(prompt=saying(secret))
        await first.say(TURN[: RATE // 2])
        await first.configure()
        first.cut()
    token = first.messages[0]["resume_token"]
    async with open_socket(server, "a", resume_token=token, last_seq=1) as native:
        await native.say(pcm16(TURN)[(await native.until("session.resumed"))["received_bytes"] :])
        await native.finish()
    async with listen(server, auth="Token a", **RAW, tag=["x", "y"], extra="case:7") as deepgram:
        await deepgram.say(TURN)
        await deepgram.command("CloseStream")
        request_id = (await deepgram.until("Metadata"))["request_id"]
    await twilio.play_call(server, {"inbound": TURN, "outbound": TURN}, api_key="a")
    notice = f"return Result({secret!r}, 'en', trace=('loop',))"
    reply = upload(server, wav(TURN), "a", tag="file", prompt=notice, speaker_count=2)
    error_of(upload(server, b"no audio", "a", tag="broken"), 400)
    with JobApi(server.url, "a") as api:
        api.ended(api.submit(wav(TURN), tag="job"))

    call = record(server, "call ended", tag="native")
    assert call.items() >= {"key_id": "ann", "turns": 1, "reason": "client_close"}.items()
    assert call["request_id"] == first.connection.response.headers["x-request-id"]
    assert (call["model"], call["audio_s"]) == ("scripted", pytest.approx(TURN_S, abs=0.001))
    assert call["slowest_final_ms"] > 0
    assert record(server, "call ended", tag="x, y", request_id=request_id)["extra"] == "case:7"
    assert record(server, "call ended", tag=twilio.CALL_SID)["call_sid"] == twilio.CALL_SID
    file = record(server, "file ended", tag="file", request_id=reply.headers["x-request-id"])
    assert (file["warnings"], file["guards"]) == (["speaker_count_ignored"], {"loop": 1})
    assert record(server, "file ended", tag="broken")["reason"] != file["reason"] == "done"
    assert record(server, "job done", tag="job")["turns"] == 1
    assert "confidential" not in server.log

    used = get(server, "/v1/usage", "a").json()
    counts = {"audio_s": pytest.approx(5 * TURN_S, rel=0.001), "calls": 3, "files": 1, "jobs": 1}
    assert used.items() >= {"key": "ann", "since": None}.items()
    for part in (used, *used["data"]):
        assert {name: part[name] for name in counts} == counts
    assert get(server, "/v1/usage", "a", end="2020-01-01").json()["data"] == []
    assert get(server, "/v1/usage", "b").json()["audio_s"] == 0
    assert get(server, "/v1/usage", mint(server, "a")).status_code == 401
    metric = get(server, "/metrics", "b").text.partition('macaw_audio_seconds_total{key="ann"}')[2]
    assert float(metric.split()[0]) == counts["audio_s"]


async def test_a_key_has_its_own_limits_and_redact_floor(server):
    async with open_socket(server, "k") as first, open_socket(server, "k") as second:
        assert "its limit" in (await second.until("error"))["message"]
        await first.configure(prompt=CARD, redact=[])
        await first.say(TURN)
        texts = [(await first.finish()).text, upload(server, wav(TURN), "k", prompt=CARD).text]
    with JobApi(server.url, "k") as api:
        texts.append(api.result(api.ended(api.submit(wav(TURN), prompt=CARD))["id"]).text)
    assert all("[CREDIT_CARD_1]" in text and "4111" not in text for text in texts)
    assert "4111" in upload(server, wav(TURN), "b", prompt=CARD).text
    error_of(upload(server, wav(join(TURN, 8.0)), "k"), 413)


async def test_a_session_that_redacts_is_never_kept(server, folder):
    async with open_socket(server, "b", tag="late") as late:
        await late.say(join(TURN, 4.0))  # Enough to be written out.
        session_id = (await late.until("session.created"))["session_id"]
        while not list((folder / "captures").glob(f"*{session_id}*")):
            await asyncio.sleep(0.01)
        await late.configure(redact=["pci"])
        await late.configure(redact=[])
        await late.say(TURN)
        await late.finish()
    plain = await transcribe_live(server, TURN, key="b", tag="plain")
    path = folder / "captures" / record(server, "call ended", tag="plain")["capture"]
    while not (path.exists() and path.read_text().endswith('"end"}\n')):
        await asyncio.sleep(0.01)
    assert [each["text"] for each in read_entries(path) if "text" in each] == [plain.text]
    assert path.stat().st_mode & 0o777 == 0o600
    for call in (
        record(server, "call ended", tag="late"),
        *records(server, "call ended", key_id="bank"),
    ):
        assert "capture" not in call
        assert not list(path.parent.glob(f"*{call['session_id']}*"))


@pytest.mark.parametrize("expect", [{"kind": "digits", "length": 4}, {"sentences": ["4055"]}])
async def test_a_call_that_expects_a_value_or_a_sentence_is_captured(server, expect):
    async with open_socket(server, "b") as call:
        await call.configure(prompt=saying("4055"), expect=expect)
        await call.say(TURN)
        assert [final["match"] for final in (await call.finish()).finals] == ["4055"]


async def test_a_reload_rotates_keys_and_lists_and_cuts_no_call(server, folder):
    def statuses(*keys):
        return [get(server, "/v1/models", key).status_code for key in keys]

    with JobApi(server.url, "c") as api:
        job_id = api.submit(wav(TURN))
    secret, viewing = mint(server, "c"), mint(server, "c", room="hall", view_only=True)
    async with open_socket(server, secret) as call, open_socket(server, viewing) as viewer:
        await call.say(HALF_A_TURN)
        (folder / "keys").write_text(key_line("cat", "new") + key_line("dan", "d"))
        (folder / "terms").write_text("Macaw\nToucan")
        assert reload(server)["failures"] == 0
        assert records(server, "MACAW_HOT_WORDS_FILE holds 2 terms")
        assert statuses("c", "new", "d") == [401, 200, 200]
        assert get(server, f"/v1/jobs/{job_id}", "new").status_code == 200
        assert get(server, f"/v1/jobs/{job_id}", "d").status_code == 404
        assert (await viewer.until("session.closed"))["reason"] == "secret_expired"
        with pytest.raises(InvalidStatus, match="401"):
            await transcribe_live(server, TURN, key=secret)

        (folder / "keys").write_text("cat not-a-hash")
        assert reload(server)["failures"] == 1
        assert "line 1" in server.log
        assert "macaw_reload_succeeded 0" in get(server, "/metrics", "new").text
        (folder / "keys").write_text("")
        reload(server)
        assert statuses("new", None) == [401, 401]
        assert (await call.finish()).finals
    (folder / "keys").write_text(KEYS)
    reload(server)


async def test_a_new_floor_cannot_be_taken_away_in_a_room_that_was_open_before(server, folder):
    async with open_socket(server, "c", room="desk", listen_only=True) as listener:
        await listener.until("session.created")
        (folder / "keys").write_text(key_line("cat", "c", redact=("pci",)))
        reload(server)
        async with open_socket(server, "c", room="desk") as call:
            await call.configure(prompt=CARD, redact=[])
            await call.say(TURN)
            text = (await call.finish()).text
    (folder / "keys").write_text(KEYS)
    reload(server)
    assert text == "My card is [CREDIT_CARD_1]."


async def test_a_new_floor_ends_reveal_match_in_a_room_that_was_open_before(server, folder):
    async with open_socket(server, "c", room="till", listen_only=True) as listener:
        await listener.configure(reveal_match=True)
        (folder / "keys").write_text(key_line("cat", "c", redact=("pci",)))
        reload(server)
        async with open_socket(server, "c", room="till") as call:
            await call.command("session.configure", reveal_match=True)
            await call.command("session.configure", prompt=CARD, expect={"kind": "card"})
            await call.say(TURN)
            await call.finish()
    (folder / "keys").write_text(KEYS)
    reload(server)
    assert "4111111111111111" not in json.dumps(call.messages)
    assert [each["param"] for each in call.messages if each["type"] == "error"] == ["reveal_match"]


async def test_a_removed_key_no_longer_listens_to_a_call_that_goes_on(server, folder):
    async with (
        open_socket(server, "c", room="line") as call,
        open_socket(server, "c", room="line", listen_only=True) as listener,
    ):
        await listener.until("session.created")
        (folder / "keys").write_text(key_line("cat", "new"))
        reload(server)
        await call.say(TURN)
        assert (await call.finish()).finals
        closed = await listener.until("session.closed")
    (folder / "keys").write_text(KEYS)
    reload(server)
    assert closed["reason"] == "secret_expired"
    assert not [each for each in listener.messages if each["type"].startswith("transcript")]


async def test_a_drain_lets_calls_go_on_and_marks_the_turns_that_its_end_cuts(server):
    """It ends the server."""
    async with AsyncExitStack() as stack:
        enter = stack.enter_async_context
        host, dropped = [await enter(open_socket(server, "a", room=name)) for name in "xy"]
        openai = await enter(open_socket(server, "a", protocol="openai"))
        cut, whole = [await enter(listen(server, auth="Token a", **RAW)) for _ in range(2)]
        flux = await enter(listen(server, "/v2/listen", "Token a", **RAW))
        vosk = await enter(listen(server, "/v1/vosk", "Bearer a", sample_rate=RATE))
        moving = await enter(Client(server.url, "b").live(tag="moving"))
        earlier = get(server, "/v1/usage", "b").json()
        await moving.send(pcm16(HALF_A_TURN))
        token = (await dropped.until("session.created"))["resume_token"]
        dropped.cut()
        async for event in moving:
            if event.type == "vad.speech_start":
                break
        begin_drain(server)

        assert get(server, "/ready").status_code == 503
        assert error_of(upload(server, wav(TURN), "a"), 503)["code"] == "shutting_down"
        newcomer = await enter(open_socket(server, "a", room="z"))
        assert (await newcomer.until("error"))["code"] == "shutting_down"
        guest = await enter(open_socket(server, "a", room="x", participant_id="guest"))
        await guest.until("session.created")
        listener = await enter(open_socket(server, "a", room="x", listen_only=True))
        resumed = await enter(open_socket(server, "a", resume_token=token, last_seq=1))
        await resumed.until("session.resumed")

        # Macaw's own client is moved once its turn is over. It finds no other gateway, and returns.
        assert not records(server, "call ended", tag="moving")
        await moving.send(pcm16(TURN[len(HALF_A_TURN) :]))
        events = []
        async for event in moving:
            events.append(event)
            if isinstance(event, SessionResumed):
                await moving.close()
        (final,) = [each for each in events if isinstance(each, FinalTranscript)]
        assert (final.reason, final.warnings) == ("silence", None)
        reasons = [each["reason"] for each in records(server, "call ended", tag="moving")]
        assert reasons == ["server_shutdown", "client_close"]
        later = get(server, "/v1/usage", "b").json()
        assert later["audio_s"] - earlier["audio_s"] == pytest.approx(TURN_S, abs=0.003)
        assert later["calls"] - earlier["calls"] == 1

        await whole.say(TURN)
        assert (await whole.until("Results"))["speech_final"]
        for socket in (host, openai, cut, flux, vosk):
            await socket.say(HALF_A_TURN, chunk_bytes=1 << 20)
        await host.until("vad.speech_start")
        await openai.until("input_audio_buffer.speech_started")
        await cut.command("Configure")
        await cut.until("ConfigureSuccess")
        await flux.command("Configure")
        await flux.until("ConfigureSuccess")
        await vosk.connection.recv()
        server.process.send_signal(signal.SIGTERM)

        completed = "conversation.item.input_audio_transcription.completed"
        last = await cut.until("Results")
        for message in (
            await host.until("transcript.final"),
            await listener.until("transcript.final"),
            await openai.until(completed),
            await flux.until("Warning"),
            last["metadata"],
            await cut.until("Metadata"),
            (partial := json.loads(await vosk.connection.recv())),
        ):
            assert "turn_cut_short" in json.dumps(message).lower()
        assert (last["is_final"], last["speech_final"], "text" in partial) == (True, False, False)
        assert "EndOfTurn" not in json.dumps(flux.messages)
        codes = [await each.close_code() for each in (cut, flux, whole, host, openai, vosk)]
        assert codes == [1011, 1011, 1001, 1001, 1001, 1001]
    assert await asyncio.to_thread(server.process.wait, 30) == 0


async def test_every_captured_call_gives_the_same_finals_again(server, folder):
    """Those of the tests above: with a resume, two tracks, a room, a move and a shutdown."""
    finals = []
    for path in (folder / "captures").iterdir():
        run = await replayed(path)
        assert (run.is_whole, run.replayed) == (True, run.captured)
        finals += run.captured
    assert len(finals) >= 10
