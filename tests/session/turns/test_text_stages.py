"""What a session's clients see of a turn once the text stages are on."""

from itertools import pairwise

import pytest

from macaw.engine import Result
from macaw.errors import InvalidInputError
from tests.support.clips import RATE, join
from tests.support.session import Call
from tests.support.text import timed_words, token


def saying(text):
    """An engine that hears three words a second of it, and all of it in a final."""

    def engine(request):
        count = round(3 * len(request.audio) / RATE) if request.partial else None
        said = " ".join(text.split()[:count])
        words = timed_words(said) if request.word_timestamps and not request.partial else ()
        return Result(said, "en", tokens=(token(said),), words=words)

    return engine


@pytest.mark.parametrize("strategy", ["vad", "semantic"])
@pytest.mark.parametrize("word_timestamps", [False, True])
def test_no_event_holds_the_number(strategy, word_timestamps):
    call = Call(
        saying("Well it is 4111 4111 thanks a lot"),
        redact=["pci"],
        expect="digits",
        commit_strategy=strategy,
        word_timestamps=word_timestamps,
    )
    call.say(join(1, "weather", 3))
    assert {final.text for final in call.finals} == {"Well it is [CREDIT_CARD_1] thanks a lot"}
    assert call.of("transcript.partial")
    assert bool(call.of("turn.paused")) == (strategy == "semantic")
    assert "4111" not in repr([vars(event) for event in call.events])


def test_the_other_side_reads_back_under_the_same_tag():
    texts = iter(["Four one one one.", "So 11 it is?"])
    call = Call(
        lambda request: Result(next(texts), "en"),
        {"early_decode": False},
        redact=["pci"],
        enable_partial_transcripts=False,
        multi_speaker_filter={"name": "pass_through"},
    )
    call.say_together({"a": join(1, "yes", 4), "b": join(4, "yes", 1)})
    assert [final.text for final in call.finals] == [
        "[CREDIT_CARD_1].",
        "So [CREDIT_CARD_1] it is?",
    ]


def test_redaction_holds_for_the_turn_under_way():
    call, speech = Call(saying("4111"), enable_partial_transcripts=False), join(1, "order", 1)
    call.say(speech[: 2 * RATE])
    call.configure(redact="pci")
    call.say(speech[2 * RATE :])
    assert call.finals[0].text == "[CREDIT_CARD_1]"


def test_only_the_key_lessens_it_and_nobody_goes_under_the_servers():
    call = Call(settings={"redact": "email"}, redact=["pci"])
    call.session.connect("guest", {"redact": ["ssn"]})
    call.client.holds_key = False
    with pytest.raises(InvalidInputError, match="cannot lessen"):
        call.configure(redact=["ssn"])
    call.configure(redact=["pii"])
    call.client.holds_key = True
    call.configure(redact=None)
    assert call.session.config_of(call.client)["redact"] == ["email"]


@pytest.mark.parametrize(
    "changes", [{"language": "fr"}, {"participant_languages": {"a": "fr"}}, {"languages": ["fr"]}]
)
def test_a_language_that_cannot_be_redacted_is_refused(changes):
    with pytest.raises(InvalidInputError, match="only in English"):
        Call(redact=["pci"], **changes)


def test_entities_have_times_and_stable_text_only_grows():
    call = Call(
        saying("We met on 3/4/1985 and paid twenty five dollars"),
        smart_format=True,
        language="en-GB",
    )
    call.say(join(1, "weather", 1))
    (final,), partials = call.finals, call.of("transcript.partial")
    assert final.text == "We met on 3 April 1985 and paid $25"
    assert [each.value for each in final.entities] == ["1985-04-03", "25.00 USD"]
    assert all(final.start_ms <= each.start_ms < each.end_ms for each in final.entities)
    stable = [each.stable_text for each in partials]
    assert stable[-1]
    assert all(after.startswith(before) for before, after in pairwise([*stable, final.text]))
