import pytest

from macaw.engine import Result
from macaw.session.turns import semantic
from tests.support.clips import RATE, join
from tests.support.deepgram import Stream

FIRST, WHOLE = "I would like", "I would like tea."
WITH_PAUSE = join(0.3, "yes", 0.45, "okay", 1)


@pytest.fixture(autouse=True)
def plain_scores(monkeypatch):
    monkeypatch.setattr(
        semantic, "end_probability", lambda result, *_: 0.4 + 0.5 * ("." in result.text)
    )


def engine(request):
    if request.partial:
        return Result("I would")
    return Result(WHOLE if len(request.audio) > 1.5 * RATE else FIRST, "en", confidence=0.9)


def flux(engine=engine, **query):
    return Stream(engine, flux=True, **query)


def told(stream):
    infos = stream.of("TurnInfo")
    return [(info["event"], info["transcript"]) for info in infos if info["event"] != "Update"][1:]


@pytest.mark.parametrize("engine_keeps_up", [True, False])
def test_an_eager_end_is_withdrawn_or_repeated_exactly(engine_keeps_up):
    stream = flux(eager_eot_threshold=0.3, eot_threshold=0.85)
    stream.call.answers_at_once = engine_keeps_up
    stream.say(WITH_PAUSE).close()
    assert stream.of("TurnInfo")[0]["event"] == "StartOfTurn"
    assert told(stream) == [
        ("EagerEndOfTurn", FIRST),
        ("TurnResumed", FIRST),
        ("EagerEndOfTurn", WHOLE),
        ("EndOfTurn", WHOLE),
    ]
    end = stream.messages[-1]
    assert (end["trigger"], end["end_of_turn_confidence"]) == ("model", 0.9)
    assert [word["word"] for word in end["words"]] == WHOLE.split()
    assert [each["sequence_id"] for each in stream.messages] == list(range(len(stream.messages)))


@pytest.mark.parametrize(
    ("query", "eager"), [({}, []), ({"eager_eot_threshold": 0.5}, [("EagerEndOfTurn", WHOLE)])]
)
def test_a_pause_under_the_eager_threshold_is_only_an_update(query, eager):
    stream = flux(eot_threshold=0.85, **query).say(WITH_PAUSE)
    assert told(stream) == [*eager, ("EndOfTurn", WHOLE)]
    assert FIRST in [info["transcript"] for info in stream.of("TurnInfo")]


def test_a_threshold_of_one_leaves_the_end_to_the_timer():
    stream = flux(eot_threshold=1, eot_timeout_ms=1500).say(WITH_PAUSE)
    assert told(stream) == []
    assert stream.say(join(1)).messages[-1]["trigger"] == "timeout"


@pytest.mark.parametrize("is_configured_later", [False, True])
def test_the_timeout_also_ends_the_turn_of_a_client_that_sends_only_keep_alives(
    is_configured_later,
):
    timeout = {"eot_timeout_ms": 1500}
    if is_configured_later:
        stream = flux().send({"type": "Configure", "thresholds": timeout})
    else:
        stream = flux(**timeout)
    stream.say(join(0.3, "yes"))
    for wait_s, ends in ((1.3, []), (0.4, [("EndOfTurn", FIRST)])):
        assert told(stream.send({"type": "KeepAlive"}).wait(wait_s)) == ends
    assert stream.messages[-1]["trigger"] == "timeout"


@pytest.mark.parametrize("command", ["ForceEndTurn", "CloseStream"])
@pytest.mark.parametrize("pause_s", [0.01, 0.5])
def test_the_client_may_end_a_turn_in_speech_or_in_a_pause(command, pause_s):
    stream = flux(eot_threshold=1).say(join("yes", pause_s)).send({"type": command})
    assert told(stream) == [("EndOfTurn", FIRST)]
    assert stream.messages[-1]["trigger"] == "manual"


def test_noise_is_no_turn_and_turns_are_counted():
    texts = iter(["", "One.", "Two."])
    stream = flux(lambda request: Result("" if request.partial else next(texts)))
    stream.say(join("yes", 1, "yes", 1, "yes", 1)).send({"type": "ForceEndTurn"})
    *infos, warning = stream.messages
    assert [(info["event"], info["turn_index"]) for info in infos] == [
        (event, index) for index in (0, 1) for event in ("StartOfTurn", "EndOfTurn")
    ]
    assert (warning["type"], warning["code"]) == ("Warning", "FORCE_END_TURN_NO_ACTIVE_TURN")


def test_speech_that_the_core_cuts_for_its_length_is_one_turn():
    stream = flux(lambda request: Result("" if request.partial else "Part."))
    stream.call.configure(max_speech_duration_ms=1000)
    ((event, transcript),) = told(stream.say(join("fifty_five", 1)))
    assert event == "EndOfTurn"
    assert transcript.split() == ["Part."] * len(stream.call.final_requests) != ["Part."]


def test_configure_changes_what_it_names_whole_or_not_at_all():
    stream = flux(model="flux-general-multi", keyterm="Ana", eager_eot_threshold=0.6).send(
        {"type": "Configure", "thresholds": {"eot_timeout_ms": 900}, "language_hints": ["de"]},
        {"type": "Configure", "thresholds": {"eot_threshold": 0.5}, "keyterms": ["lost"]},
        {"type": "Finalize"},
    )
    success, failure, warning = stream.messages
    thresholds = {"eot_threshold": 0.7, "eager_eot_threshold": 0.6, "eot_timeout_ms": 900}
    assert (success["thresholds"], success["keyterms"]) == (thresholds, ["Ana"])
    assert "at most eot_threshold" in failure["description"]
    assert warning["type"] == "Warning"
    config = stream.call.session.config_of(stream.call.client)
    names = ("max_turn_silence_ms", "turn_end_threshold", "hot_words", "language", "languages")
    assert [config[name] for name in names] == [900, 0.7, ["Ana"], None, ["de"]]
