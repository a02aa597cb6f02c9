import contextlib
import json
from dataclasses import replace
from functools import cache

from hypothesis import given, settings
from hypothesis import strategies as st

from macaw.engine import Result
from macaw.errors import MacawError
from macaw.protocol import commands
from macaw.protocol.events import SpeechStarted
from macaw.server.dialects.native import COMMAND_TYPES, NativeDialect
from macaw.session.config import SETTING_NAMES
from tests.support.clips import join, pcm16
from tests.support.order import assert_protocol_order
from tests.support.session import Call, fingerprint

CONFIG = {"min_speech_duration_ms": 700, "max_speech_duration_ms": 2000}
STREAM = pcm16(join(0.3, "yes", 0.7, "order", 0.7, "no", 0.5, "train"))
SOUNDS = [pcm16(join(part)) for part in ("yes", "fifty_five", 0.05, 0.4, 2.5)]


def turn_events(call):
    kinds = ("vad.speech_start", "vad.speech_end", "transcript.final", "session.state")
    return [
        replace(event, speech_start_time=0) if isinstance(event, SpeechStarted) else event
        for kind in kinds
        for event in call.of(kind)
    ]


@cache
def events_when_sent_whole():
    call = Call(**CONFIG)
    call.do(commands.AppendAudio(STREAM))
    assert len(call.close().finals) >= 5
    return turn_events(call)


@settings(max_examples=30)
@given(st.lists(st.tuples(st.integers(1, 20_000), st.floats(0, 1.5), st.booleans()), min_size=1))
def test_any_chunking_pace_and_engine_speed_give_the_same_turns(steps):
    call, sent_bytes = Call(**CONFIG), 0
    for size, wait_s, engine_is_quick in [*steps, (len(STREAM), 0, True)]:
        call.answers_at_once = engine_is_quick
        call.do(commands.AppendAudio(STREAM[sent_bytes : sent_bytes + size]))
        sent_bytes += size
        if sent_bytes >= len(STREAM):
            break
        call.wait(wait_s)
    call.answers_at_once = True
    call.wait(0.8)  # After a pause in sending, starts wait for the end of the burst.
    assert turn_events(call.close()) == events_when_sent_whole()


names = st.sampled_from([None, "a", "b"])
changes = st.fixed_dictionaries(
    {},
    optional={
        "commit_strategy": st.sampled_from(["vad", "semantic", "manual"]),
        "min_speech_duration_ms": st.sampled_from([0, 250, 900]),
        "min_silence_duration_ms": st.sampled_from([0, 300, 2000]),
        "max_speech_duration_ms": st.sampled_from([500, 1000, 30_000]),
        "silence_timeout_ms": st.sampled_from([1, 30_000]),
        "input_sample_rate": st.sampled_from([16_000, 22_050]),
        "multi_speaker_filter": st.sampled_from([None, {"name": "pass_through"}]),
    },
)
audio = st.builds(commands.AppendAudio, st.sampled_from(SOUNDS), names)
any_command = st.one_of(
    st.builds(commands.Configure, changes),
    st.builds(commands.Commit, names),
    st.builds(commands.Leave, st.sampled_from(["a", "b", "default"])),
    st.just(commands.Clear()),
)
steps = st.tuples(st.one_of(audio, any_command), st.sampled_from(["", "answer", "wait", "other"]))


@settings(max_examples=120)
@given(
    st.lists(steps, min_size=6, max_size=25),
    st.sampled_from([commands.Close(), commands.Cancel()]),
    st.sampled_from(["vad", "semantic"]),
)
def test_any_commands_keep_the_order_of_events(steps, how_other_leaves, strategy):
    def engine(request):
        assert 0 < len(request.audio) <= 480_000
        return fingerprint(request) if len(request.audio) % 3 else Result("")

    call = Call(engine, commit_strategy=strategy)
    call.answers_at_once = False
    other = call.session.connect("other", {})
    for command, extra in steps:
        with contextlib.suppress(MacawError):
            call.do(command, other if extra == "other" else None)
        if extra == "answer" and call.pending:
            call.answer()
        elif extra == "wait":
            call.wait(1.2)
    call.do(how_other_leaves, other)
    events = call.close().events
    assert_protocol_order([m for at, e in enumerate(events) for m in NativeDialect().write(e, at)])
    assert call.states[-2:] == ["closing", "closed"]


values = st.recursive(
    st.none() | st.booleans() | st.integers() | st.floats() | st.text(st.characters(), max_size=8),
    lambda inner: (
        st.lists(inner, max_size=3)
        | st.dictionaries(st.sampled_from(["name", "speech_threshold", "x"]), inner)
    ),
    max_leaves=4,
)
fields = st.dictionaries(
    st.sampled_from([*SETTING_NAMES, "audio", "participant_id"]), values, max_size=2
)
frames = st.builds(
    lambda kind, rest: json.dumps({"type": kind, **rest}), st.sampled_from(COMMAND_TYPES), fields
)


@settings(max_examples=400)
@given(
    frames
    | st.text()
    | values.map(json.dumps)
    | st.binary().map(lambda rest: b"RIFF\0\0\0\0WAVE" + rest)
)
def test_any_frame_is_obeyed_or_refused_in_one_line(frame):
    call, refusal = Call(), ""
    before = call.session.config_of(call.client)
    try:
        for command in NativeDialect().read(frame):
            call.do(command)
    except MacawError as error:
        refusal = error.message
        assert call.session.config_of(call.client) == before
    assert "\n" not in refusal
    assert call.close().events[-1].type == "session.closed"
