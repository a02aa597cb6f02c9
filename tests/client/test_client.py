import asyncio
import subprocess
import sys

import pytest

from macaw.client import Client, FinalTranscript, MacawError, SessionClosed, live
from macaw.client.resend import KEPT_BYTES, ResendLog
from tests.support.clips import CLIPS, join, pcm16, wav
from tests.support.engine import write_manifest
from tests.support.live import says, side_by_side
from tests.support.relay import Relay
from tests.support.server import free_port, running_server

ORDER = CLIPS["order"]
DATA = pcm16(join(0.5, "order", 0.7, "train", 0.7))


def test_importing_it_loads_no_model_runtime():
    heavy = "{'numpy', 'onnxruntime', 'ctranslate2', 'fastapi'}"
    code = f"import sys, macaw.client; sys.exit(str({heavy} & set(sys.modules) or '') or None)"
    subprocess.run([sys.executable, "-c", code], check=True)


def test_a_file_gives_text_segments_and_words(server):
    transcript = Client(server.url + "/v1/").transcribe(ORDER.path, hot_words=["coffee", "tea"])
    assert says(transcript.text, ORDER.text)
    assert transcript.words[-1].end == pytest.approx(transcript.duration, abs=0.4)
    assert transcript.segments[0].text.strip() == transcript.text


def test_channels_become_speakers(server):
    stereo = wav(side_by_side(join("order"), join(3, "train")))
    transcript = Client(server.url).transcribe(stereo, split_channels=True)
    assert [segment.speaker for segment in transcript.segments] == ["A", "B"]


async def test_refusals_are_raised_with_their_cause(server):
    with pytest.raises(MacawError, match="whisper-base"):
        Client(server.url).transcribe(ORDER.path, model="missing")
    with pytest.raises(MacawError, match="vad_sensitivity"):
        await Client(server.url).live(vad_sensitivity="loud").__aenter__()
    absent = Client(f"127.0.0.1:{free_port()}")
    with pytest.raises(MacawError, match="macaw serve"):
        absent.transcribe(ORDER.path)
    with pytest.raises(MacawError, match="macaw serve"):
        await absent.live().__aenter__()


async def finals_through(relay, participant_id, lose_parts):
    async with Client(relay.url).live(language="en") as session:
        for part, start in enumerate(range(0, len(DATA), 30_001)):
            relay.losing = part in lose_parts
            await session.send(DATA[start : start + 30_001], participant_id)
            if part == 2:
                await session.commit()
            if relay.losing:
                await asyncio.sleep(0.1)
                relay.cut()
                await asyncio.sleep(0.2)
        await session.close()
        events = [event async for event in session]
    assert isinstance(events[-1], SessionClosed)
    return [event for event in events if isinstance(event, FinalTranscript)]


@pytest.mark.parametrize("participant_id", [None, "guest"])
async def test_lost_audio_and_commands_are_sent_again(server, participant_id):
    async with Relay(server.port) as relay:
        unbroken = await finals_through(relay, participant_id, ())
        broken = await finals_through(relay, participant_id, (2, 5))
    assert relay.connection_count == 4
    assert unbroken[0].reason == "commit"
    assert broken == unbroken


async def test_a_session_that_cannot_resume_raises(server, monkeypatch):
    monkeypatch.setattr(live, "RESUME_WINDOW_S", 0.2)
    async with Relay(server.port) as relay, Client(relay.url).live() as session:
        relay.shut()
        with pytest.raises(MacawError, match="was lost"):
            [event async for event in session]
        with pytest.raises(MacawError, match="was lost"):
            await session.send(DATA)


def test_audio_that_is_no_longer_kept_is_never_skipped_in_silence():
    log = ResendLog()
    log.add_audio(b"old", None)
    log.add_audio(bytes(KEPT_BYTES), None)
    assert log.frames_after(KEPT_BYTES, 0) == [bytes(3)]
    with pytest.raises(MacawError, match="no longer kept"):
        log.frames_after(2, 0)


async def test_audio_under_a_refused_name_does_not_upset_a_resume(server):
    async with Relay(server.port) as relay, Client(relay.url).live(language="en") as session:
        await session.send(DATA, participant_id="")
        await session.send(DATA)
        await anext(event async for event in session if isinstance(event, FinalTranscript))
        relay.cut()
        await session.close()
        later = [event async for event in session if isinstance(event, FinalTranscript)]
    assert len(later) == 1


@pytest.mark.full
async def test_a_message_past_the_servers_limit_ends_the_session(tmp_path):
    write_manifest(tmp_path)
    scripted = {"manifests_dir": tmp_path, "model": "scripted", "cache_dir": tmp_path / "cache"}
    with running_server(max_message_bytes=1024, workers=1, **scripted) as small:
        async with Client(small.url).live() as session:
            # Small enough to be read whole: unread bytes would reset the socket before its close.
            await session.send(DATA[:2000])
            with pytest.raises(MacawError, match="too large"):
                await anext(event async for event in session if isinstance(event, SessionClosed))


async def test_a_message_that_breaks_every_connection_ends_the_session(server):
    async with Relay(server.port) as relay, Client(relay.url).live() as session:
        relay.max_read_bytes = 8000
        await session.send(DATA[:16_000])
        with pytest.raises(MacawError, match="keeps breaking"):
            await asyncio.wait_for(
                anext(e async for e in session if e.type == "session.closed"), 60
            )


def test_an_upload_gives_its_match_and_its_warnings(server, caplog):
    client = Client(server.url)
    assert client.transcribe(CLIPS["yes"].path, expect=["no", "Yes"]).match == "Yes"
    client.transcribe_as("text", wav(join(1.0)), expect="digits")
    assert "match_left_out" in caplog.text


async def test_cleared_audio_is_not_transcribed(server):
    async with Client(server.url).live(language="en", commit_strategy="manual") as session:
        await session.send(pcm16(join("no")))
        await session.clear()
        await session.send(pcm16(join(0.3, "yes")))
        await session.close()
        texts = [event.text async for event in session if isinstance(event, FinalTranscript)]
    assert "".join(texts).lower().strip(".!") == "yes"
