"""Each participant of a room may have a language of their own."""

import pytest

from macaw.errors import MacawError
from macaw.protocol import commands
from macaw.session.client_input import LISTENER
from tests.support.clips import join
from tests.support.session import Call

OPEN = {"multi_speaker_filter": {"name": "pass_through"}}


def languages(call, **clients):
    """What each of these participants is transcribed in now."""
    call.events.clear()
    call.say_together(dict.fromkeys(clients, join(0.2, "yes", 0.5)), clients)
    return {final.participant_id: final.language for final in call.finals}


def test_a_language_given_on_joining_holds_for_that_socket_alone():
    call = Call(language="de", **OPEN)
    french, other = call.session.connect("b", {"language": "fr"}), call.session.connect("c", {})
    everyone = {"a": call.client, "b": french, "b2": french, "c": other}
    assert languages(call, **everyone) == {"a": "de", "b": "fr", "b2": "fr", "c": "de"}
    shown = [call.session.config_of(client)["language"] for client in (call.client, french)]
    assert shown == ["de", "fr"]

    call.configure(language="it")
    assert languages(call, **everyone) == {"a": "it", "b": "fr", "b2": "fr", "c": "it"}
    call.do(commands.Configure({"language": "es"}), french)
    assert set(languages(call, **everyone).values()) == {"es"}


def test_participant_languages_sets_anyone():
    call = Call(language="de", participant_languages={"b": "zh-TW", "c": "auto"}, **OPEN)
    french = call.session.connect("b", {"language": "fr"})
    languages(call, a=call.client, b=french, c=call.client)
    asked = {(request.language, request.script) for request in call.final_requests}
    assert asked == {("de", None), ("zh", "Hant"), (None, None)}
    call.configure(participant_languages=None)
    assert languages(call, b=french, c=call.client) == {"b": "fr", "c": "de"}


def test_the_first_speaker_sets_the_language_of_a_room_of_listeners():
    call = Call()
    listener = call.session.connect(LISTENER, {"language": "fr"})
    (created,) = call.session.greeting(listener, "id", "token")
    assert [warning.code for warning in created.warnings] == ["language_ignored"]
    assert created.config["language"] is None
    call.session.handle(call.client, commands.Close("replaced"), 0)
    call.session.connect("again", {"language": "de"})
    assert call.session.config_of(listener)["language"] == "de"


@pytest.mark.parametrize("value", [{"a": "klingon"}, {"a": 3}, {"": "fr"}, ["fr"], "fr"])
def test_a_wrong_entry_is_refused(value):
    with pytest.raises(MacawError, match=r"language|participant_id"):
        Call(participant_languages=value)


def test_the_model_must_have_every_language_in_use():
    call = Call()
    with pytest.raises(MacawError, match="klingon"):
        call.session.connect("b", {"language": "klingon"})
    with pytest.raises(MacawError, match="fr"):
        call.configure(model="moonshine-base", participant_languages={"a": "fr"})
    call.session.connect("b", {"language": "fr"})
    with pytest.raises(MacawError, match="fr"):
        call.configure(model="moonshine-base")
