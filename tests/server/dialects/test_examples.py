"""Examples reach the engine by every route."""

import json

import httpx
import pytest

from macaw.client import Client
from macaw.server.dialects.twilio.messages import Start
from macaw.session.config import SessionConfig
from tests.support.clips import CLIPS, join, pcm16
from tests.support.live import b64, open_socket
from tests.support.server import scripted_server
from tests.support.session import Call
from tests.support.uploads import error_of, upload

SAYS_ITS_EXAMPLES = (
    "eval '|'.join(__import__('sys')._getframe(2).f_locals['request'].examples or ['none'])"
)
AUDIO = CLIPS["yes"].path.read_bytes()
OWN = ["Yes, please", "No"]


@pytest.fixture(scope="module")
def server(tmp_path_factory):
    folder = tmp_path_factory.mktemp("examples")
    (folder / "said.txt").write_text("From, the file\n")
    with scripted_server(folder, SAYS_ITS_EXAMPLES, examples_file=folder / "said.txt") as server:
        yield server
        assert "Traceback" not in server.log


@pytest.mark.parametrize(
    "fields", [{"examples": json.dumps(OWN)}, {"examples": "\r\n".join(OWN)}, {"examples[]": OWN}]
)
def test_an_upload_takes_whole_sentences(server, fields):
    assert upload(server, AUDIO, **fields).json()["text"] == "Yes, please|No"


def test_the_file_serves_whoever_names_no_examples(server):
    client = Client(server.url)
    assert client.transcribe(AUDIO).text == "From, the file"
    assert client.transcribe(AUDIO, examples=[]).text == "none"
    (channel,) = httpx.post(f"{server.url}/v1/listen", content=AUDIO).json()["results"]["channels"]
    assert channel["alternatives"][0]["transcript"] == "from, the file"


def test_a_job_keeps_its_examples(server):
    jobs = Client(server.url).jobs
    job = jobs.wait(jobs.submit(AUDIO, examples=OWN).id)
    assert jobs.result(job.id).text == "Yes, please|No"


def test_too_many_are_refused(server):
    assert error_of(upload(server, AUDIO, examples="a\n" * 10_001), 413)["param"] == "examples"


async def test_they_change_between_turns_and_the_file_is_never_shown(server):
    async with open_socket(server) as socket:
        for examples, text in ((OWN, "Yes, please|No"), ([], "none"), (None, "From, the file")):
            await socket.command("session.configure", examples=examples)
            assert (await socket.until("session.configured"))["config"]["examples"] == examples
            await socket.say(join(0.3, "yes", 1))
            assert (await socket.until("transcript.final"))["text"] == text


async def test_openais_socket_takes_them_in_its_transcription(server):
    async with open_socket(server, protocol="openai") as socket:
        session = {"audio": {"input": {"transcription": {"examples": OWN}}}}
        await socket.command("session.update", session=session)
        await socket.command("input_audio_buffer.append", audio=b64(pcm16(join("order", 2))))
        done = await socket.until("conversation.item.input_audio_transcription.completed")
    assert done["transcript"] == "Yes, please|No"


def test_twilios_parameter_is_not_split_at_commas():
    settings = Start(callSid="CA1", customParameters={"examples": OWN[0]}).settings()
    assert SessionConfig().changed(settings).examples == (OWN[0],)


def test_a_model_that_cannot_use_them_says_so():
    (configured,) = Call(model="wav2vec2-base", examples=OWN).of("session.configured")
    assert [notice.code for notice in configured.warnings] == ["examples_ignored"]
