"""Values and grammars by every way in, with the real model."""

import httpx
import pytest

from macaw.client import Client
from macaw.errors import InvalidInputError
from tests.support.clips import CLIPS, join
from tests.support.live import b64, encode, open_socket, transcribe_live

pytestmark = pytest.mark.full

CODE = {"kind": "digits", "length": 3}
SYLLABLES = [
    a + b for a in "bdfgklmnpr" for b in ("a", "e", "i", "o", "u", "ar", "en", "il", "os", "um")
]
NAMES = [(a + b + "ton").title() for a in SYLLABLES for b in SYLLABLES]
NAMES[5000] = "Zyntrava"
REPORTS = {
    "sentences": ["send the report to {name} (before|after) {day}"],
    "lists": {"name": [{"in": n, "out": n.lower()} for n in NAMES], "day": ["Monday", "Friday"]},
}


async def test_a_rare_name_is_found_among_10000_and_other_speech_matches_nothing(server):
    socket = await transcribe_live(server, join(0.5, "rare_word", 1, "train", 1), expect=REPORTS)
    found, other = socket.finals
    assert found["match"] == "send the report to Zyntrava before Friday"
    assert found["slots"] == {"name": "zyntrava", "day": "Friday"}
    assert 0 < found["match_confidence"] <= 1
    assert (other["match"], other["match_confidence"], other["slots"]) == (None, None, None)


async def test_a_wrong_grammar_is_refused_and_the_socket_goes_on(server):
    async with open_socket(server) as socket:
        refusal = await socket.configure(expect={"sentences": ["call {name}"]})
        assert (refusal["param"], "sentences[0]" in refusal["message"]) == ("expect", True)
        large = {"sentences": [f"(open|close) [the] door number {n}" for n in range(500)]}
        assert (await socket.configure(expect=large))["config"]["expect"] == large


async def test_a_value_in_two_groups_is_one_final_and_only_the_asker_sees_it(server):
    settings = {"expect": {"kind": "digits", "length": 6}, "redact": ["numbers"]}
    async with (
        open_socket(server, room="payment", language="en") as asker,
        open_socket(server, room="payment", listen_only="true") as listener,
    ):
        await asker.configure(**settings, reveal_match=True, enable_partial_transcripts=False)
        await asker.say(join(0.5, "sixes", 2, "sixes", 1))
        await asker.finish()
        await listener.until("transcript.final")
    assert [final["match"] for final in asker.finals] == ["666666"]
    assert listener.finals[0]["match"] is None
    assert "666" not in asker.text + listener.text
    assert "666666" not in server.log


async def test_openais_socket_takes_expect_in_its_transcription_object(server):
    session = {"audio": {"input": {"transcription": {"language": "en", "expect": CODE}}}}
    async with open_socket(server, intent="transcription") as socket:
        await socket.command("session.update", session=session)
        audio = encode(join(0.5, "sixes", 1), rate=24_000)
        await socket.command("input_audio_buffer.append", audio=b64(audio))
        done = await socket.until("conversation.item.input_audio_transcription.completed", "error")
    assert done["match"] == "666"


def test_an_upload_reveals_its_match_and_a_job_never_does(server):
    client, path, fields = Client(server.url), CLIPS["sixes"].path, {"redact": ["numbers"]}
    assert client.transcribe(path, expect=CODE, **fields).match is None
    revealed = client.transcribe(path, expect=CODE, reveal_match=True, **fields)
    assert (revealed.match, "6" in revealed.text) == ("666", False)
    with pytest.raises(InvalidInputError, match="a job is stored"):
        client.jobs.submit(path, expect=CODE, reveal_match=True, **fields)


def test_a_job_keeps_its_slots(server):
    jobs = Client(server.url).jobs
    grammar = {"sentences": ["{1..100:count} people came to the meeting"]}
    job = jobs.wait(jobs.submit(CLIPS["fifty_five"].path, expect=grammar).id)
    result = jobs.result(job.id)
    assert result.slots == {"count": 55}
    assert 0.5 < result.match_confidence <= 1


def test_the_model_says_where_it_searches(server):
    model = httpx.get(f"{server.url}/v1/models/whisper-base").json()
    assert model["capabilities"]["expect"] == "audio"
