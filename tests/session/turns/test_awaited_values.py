"""A turn stays open until the value that `expect` awaits is whole."""

import pytest

from macaw.engine import Result
from macaw.errors import InvalidInputError
from macaw.protocol import commands
from macaw.server.dialects.native import NativeDialect
from macaw.session.client_input import LISTENER
from macaw.session.effects import Purpose
from tests.support.clips import RATE, join
from tests.support.order import assert_protocol_order
from tests.support.session import Call

VISA = "4111111111111111"
GROUPS = ["4111.", "1111.", "1111.", "1111."]


def dictate(texts, pause_s=2.0, expect=None, is_slow=False, **config):
    """The engine says the next text for each piece of audio that differs from the one before."""
    left, by_audio = list(texts), {}

    def engine(request):
        key = (len(request.audio), request.audio.tobytes())
        return Result(by_audio.get(key) or by_audio.setdefault(key, left.pop(0)), "en")

    expect, settings = expect or {"kind": "card"}, {"early_decode": False}
    call = Call(engine, settings, enable_partial_transcripts=False, expect=expect, **config)
    call.answers_at_once = not is_slow
    clips = [join("fifty_five") * (0.9 - at / 50) for at in range(len(texts))]
    call.say(join(0.3, *(part for clip in clips for part in (clip, pause_s)), 6.0))
    events = call.close().events
    assert_protocol_order([m for at, e in enumerate(events) for m in NativeDialect().write(e, at)])
    return call


def waits_ms(call):
    return [end.detected_at_ms - end.timestamp_ms for end in call.of("vad.speech_end")]


def test_a_card_in_four_groups_is_one_final_that_ends_at_the_usual_pause():
    call = dictate(GROUPS)
    assert [(final.match, final.reason) for final in call.finals] == [(VISA, "silence")]
    assert waits_ms(call)[0] < 400
    assert not call.of("turn.paused")
    assert [len(each.audio) < 3 * RATE for each in call.final_requests] == [True] * 4


@pytest.mark.parametrize(
    ("texts", "match"),
    [
        (["4012.", "8888", "Wait, wait, wait, wait.", "1-881."], "4012888888881881"),
        (["4012.", "8888", "Wait, wait, wait, wait.", "1-882."], None),
        (["4111.", "1111.", "1111.", "Wait, wait, wait, wait.", "1111."], VISA),
    ],
)
def test_a_group_that_is_heard_as_one_word_counts_if_the_check_digit_agrees(texts, match):
    assert [final.match for final in dictate(texts).finals] == [match]


def test_slow_decodes_change_nothing():
    prompt, slow = dictate([*GROUPS, "Thanks."]), dictate([*GROUPS, "Thanks."], is_slow=True)
    assert [final.match for final in prompt.finals] == [VISA, None]
    assert slow.finals == prompt.finals
    assert waits_ms(slow) == waits_ms(prompt)


def test_a_value_that_stays_unfinished_ends_at_the_limit_with_no_match():
    call = dictate(GROUPS[:2], expect={"kind": "card", "max_pause_ms": 3000})
    assert [(final.text, final.match) for final in call.finals] == [("4111. 1111.", None)]
    assert 2950 <= waits_ms(call)[0] <= 3050


def test_speech_without_a_value_does_not_wait():
    call = dictate(["I lost my card.", "Sorry."])
    assert [final.match for final in call.finals] == [None, None]
    assert max(waits_ms(call)) < 400


def test_a_wrong_last_digit_can_be_corrected_after_a_short_pause():
    call = dictate(["4111 1111 1111 1112", "Sorry, 1."], pause_s=0.8)
    assert [final.match for final in call.finals] == [VISA]


def test_semantic_turns_also_wait_and_show_each_pause():
    call = dictate(["A B", "1 2"], 3.0, {"kind": "code", "length": 4}, commit_strategy="semantic")
    assert [final.match for final in call.finals] == ["AB12"]
    assert [each.end_probability for each in call.of("turn.paused")] == [0, 1]


def test_each_group_is_decoded_early_and_only_once():
    call = Call(lambda _: Result("12", "en"), enable_partial_transcripts=False)
    call.configure(expect={"kind": "digits", "length": 4})
    call.say(join(0.3, "fifty_five", 1.5, "fifty_five", 1.0), chunk_s=0.02)
    assert [final.match for final in call.finals] == ["1212"]
    assert [decode.purpose for decode in call.decodes] == [Purpose.EARLY_FINAL] * 2


def test_a_revealed_match_is_only_for_the_client_that_set_expect():
    call = dictate(GROUPS, redact=["pci"], reveal_match=True)
    (final,) = call.finals
    client_id, clear = final.revealed
    assert (final.match, final.match_confidence) == (None, None)
    assert (client_id, clear.match, clear.text) == (call.client.id, VISA, final.text)
    assert "1111" not in final.text + repr(final)


@pytest.mark.parametrize(("name", "holds_key"), [("other", False), (LISTENER, True)])
def test_no_match_is_revealed_once_a_secret_or_a_listener_has_set_expect(name, holds_key):
    call = Call(lambda _: Result(VISA, "en"), redact=["pci"], reveal_match=True)
    other = call.session.connect(name, {})
    other.holds_key = holds_key
    call.do(commands.Configure({"expect": {"kind": "card"}}), other)
    assert call.of("session.configured")[-1].warnings[0].code == "match_not_revealed"
    call.say(join(0.3, "fifty_five", 1.0))
    call.session.close("test")
    call.collect()
    assert [(final.match, final.revealed) for final in call.finals] == [(None, None)]


def test_a_secret_and_the_servers_own_redact_refuse_reveal_match():
    with pytest.raises(InvalidInputError, match="MACAW_REDACT"):
        Call(settings={"redact": "pci"}, reveal_match=True)
    call = Call()
    call.client.holds_key = False
    with pytest.raises(InvalidInputError, match="client secret"):
        call.configure(reveal_match=True)
