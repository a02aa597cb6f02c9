import pytest

from macaw.engine import Result, Word
from macaw.errors import UnavailableError
from macaw.session.effects import Purpose
from macaw.session.turns.partials import PartialText
from tests.support.clips import RATE, join
from tests.support.session import Call, fingerprint


@pytest.mark.parametrize(
    ("passes", "text", "stable_text"),
    [
        (["I would"], "I would", ""),
        (["I would lie.", "I would like to"], "I would like to", "I would"),
        (["Hello.", "hello, my name"], "hello, my name", "hello,"),
        (["one two", "one two"], "one two", "one"),
        (
            ["one two three", "one two three", "won too three four"],
            "one two three four",
            "one two three",
        ),
        (["one two", "one two three", ""], "one two three", "one two"),
        (["今天天", "今天天气很"], "今天天气很", "今天天"),
        (["きょうは", "きょうは晴れ"], "きょうは晴れ", "きょうは"),
        (["วันนี้อา", "วันนี้อากาศ"], "วันนี้อากาศ", "วันนี้อา"),
        (["วันน", "วันนี้"], "วันนี้", "วัน"),
        (["오늘 날", "오늘 날씨가"], "오늘 날씨가", "오늘"),
    ],
)
def test_stable_text_is_what_consecutive_passes_agree_on(passes, text, stable_text):
    partial = PartialText(0, 0)
    for heard in passes:
        partial.accept(Result(heard), 1000)
    assert (partial.text, partial.stable_text) == (text, stable_text)


def test_a_long_turn_slides_its_window_and_keeps_every_word():
    partial, longest_ms = PartialText(0, 0), 0
    while (end_ms := partial.due_ms) < 30_000:
        start_ms = partial.window_start_ms
        longest_ms = max(longest_ms, end_ms - start_ms)
        words = tuple(
            Word(f" w{at_ms}", (at_ms - start_ms) / 1000, (at_ms + 400 - start_ms) / 1000, 1)
            for at_ms in range(0, end_ms - 400, 500)
            if at_ms >= start_ms
        )
        text = "".join(word.text for word in words).strip()
        partial.accept(
            Result(text, words=words if partial.wants_word_times(end_ms) else ()), end_ms
        )
    assert longest_ms < 7000
    assert partial.text.split() == [f"w{at_ms}" for at_ms in range(0, 29_500, 500)]


def test_without_word_times_the_cost_of_a_second_still_stays_bounded():
    call = Call(min_silence_duration_ms=900)
    call.say(join("story", "story"))
    late = [d.request for d in call.decodes if len(d.request.audio) > 14 * RATE]
    assert 0 < sum(len(request.audio) for request in late) / RATE <= 17 * 11


def test_dropped_partials_slow_the_rate_and_leave_the_final_alone():
    asked = []

    def busy_engine(request):
        asked.append(request)
        return (
            UnavailableError("busy") if request.partial and len(asked) > 1 else fingerprint(request)
        )

    busy, idle = Call(busy_engine), Call()
    for call in (busy, idle):
        call.say(join("story", 1))
    assert sum(request.partial for request in asked) <= len(idle.of("transcript.partial")) / 2
    assert busy.finals == idle.finals
    assert not busy.of("error")


def test_a_partial_under_way_is_abandoned_when_the_turn_ends():
    call = Call()
    call.answers_at_once = False
    call.say(join("order", 1))
    assert [decode.purpose for decode in call.pending] == [Purpose.EARLY_FINAL]


def test_partials_can_be_turned_off():
    call = Call(enable_partial_transcripts=False)
    call.say(join("order", 1))
    assert [decode.request.partial for decode in call.decodes] == [False]
