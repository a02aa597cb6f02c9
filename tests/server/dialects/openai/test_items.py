"""With turn detection off, one commit is one item."""

import json
from itertools import count

import pytest

from macaw.engine import Notice, Result
from macaw.errors import EngineError
from macaw.protocol import commands
from macaw.server.dialects.openai.dialect import OpenAIDialect
from macaw.server.dialects.openai.options import OpenAIOptions
from tests.support.clips import join
from tests.support.session import Call

SPEECH = join("story")[:130_000]  # Three turns of at most 3 s, or more.
ENDINGS = {"in speech": SPEECH, "in silence": join(SPEECH, 7.0)}


class Client:
    def __init__(self, is_slow=False, failing_turn=None):
        numbers = count()

        def engine(request):
            if request.speech_end_s is None:
                return Result("")
            if (number := next(numbers)) == failing_turn:
                return EngineError("broke")
            return Result(f"t{number}", "en", warnings=(Notice("prompt_trimmed", "It was."),))

        self.call = Call(
            engine,
            commit_strategy="manual",
            max_speech_duration_ms=3000,
            enable_partial_transcripts=False,
        )
        self.call.answers_at_once = not is_slow
        self.dialect = OpenAIDialect(OpenAIOptions().updated({"turn_detection": None}))

    def send(self, *steps):
        for step in steps:
            if isinstance(step, str):
                (command,) = self.dialect.read(json.dumps({"type": f"input_audio_buffer.{step}"}))
                self.call.do(command)
            else:
                self.call.say(step)
        self.call.answers_at_once = True
        self.call.collect()
        return self

    def replies(self):
        """By the last part of their type."""
        replies = {}
        for event in self.call.events:
            for message in self.dialect.write(event, 0):
                replies.setdefault(message["type"].rpartition(".")[2], []).append(message)
        return replies

    @property
    def turns(self):
        return [final.text for final in self.call.finals if final.text]


@pytest.mark.parametrize("is_slow", [False, True])
@pytest.mark.parametrize("ending", ENDINGS)
def test_one_commit_gives_one_item_however_long(ending, is_slow):
    client = Client(is_slow).send(ENDINGS[ending], "commit", "clear", join("order"), "commit")
    replies = client.replies()
    first, second = replies["completed"]
    assert len(first["transcript"].split()) >= 3
    assert f"{first['transcript']} {second['transcript']}" == " ".join(client.turns)
    assert [each["item_id"] for each in replies["committed"]] == [
        first["item_id"],
        second["item_id"],
    ]
    deltas = [each["delta"] for each in replies["delta"] if each["item_id"] == first["item_id"]]
    assert "".join(deltas) == first["transcript"]
    assert first["warnings"] == [{"code": "prompt_trimmed", "message": "It was."}]


@pytest.mark.parametrize("is_slow", [False, True])
@pytest.mark.parametrize("ending", ENDINGS)
def test_a_clear_discards_the_turns_that_were_already_cut(ending, is_slow):
    client = Client(is_slow).send(ENDINGS[ending], "clear", join("yes"), "commit")
    texts = [each["transcript"] for each in client.replies()["completed"]]
    assert list(filter(None, texts)) == client.turns[-1:]


def test_nothing_is_completed_before_the_commit_or_the_end_of_the_session():
    assert not {"committed", "completed"} & set(Client().send(SPEECH).replies())
    client = Client().send(ENDINGS["in silence"])
    client.call.do(commands.Close())
    (completed,) = client.replies()["completed"]
    assert completed["transcript"] == " ".join(client.turns)


def test_a_failed_turn_fails_its_item_and_no_other():
    replies = Client(failing_turn=0).send(SPEECH, "commit", join("yes"), "commit").replies()
    (failed,), (completed,) = replies["failed"], replies["completed"]
    assert [each["item_id"] for each in replies["committed"]] == [
        failed["item_id"],
        completed["item_id"],
    ]
