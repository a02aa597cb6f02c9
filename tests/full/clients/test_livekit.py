import asyncio
import signal
import time

import pytest
from livekit import rtc
from livekit.agents import APIError, stt
from livekit.agents.utils import http_context
from livekit.agents.voice.io import AudioOutput, AudioOutputCapabilities
from livekit.plugins import openai

from benchmarks.lines import Line
from macaw.integrations.livekit import STT
from tests.support import surface
from tests.support.canned import CUT_OFF, canned_server
from tests.support.clips import CLIPS, join
from tests.support.live import encode, says, side_by_side
from tests.support.relay import Relay
from tests.support.server import restartable_server, scripted_server

pytestmark = pytest.mark.full

Kind = stt.SpeechEventType
ORDER, TRAIN = CLIPS["order"].text, CLIPS["train"].text


def frames_of(audio, rate=48_000):
    data, size = encode(audio, rate=rate), rate // 50 * 2
    return [
        rtc.AudioFrame(data[start : start + size], rate, 1, size // 2)
        for start in range(0, len(data) - size, size)
    ]


async def push_paced(stream, audio):
    """Returns the epoch time of the first frame."""
    start_s = time.time()
    for index, frame in enumerate(frames_of(audio)):
        await asyncio.sleep(start_s + index / 50 - time.time())
        stream.push_frame(frame)
    return start_s


def texts(events, kind=Kind.FINAL_TRANSCRIPT):
    return [event.alternatives[0].text for event in events if event.type == kind]


@pytest.mark.parametrize("model", ["gpt-4o-mini-transcribe", "whisper-1", "gpt-transcribe"])
async def test_openai_plugin_over_http(server, model):
    async with openai.STT(base_url=f"{server.url}/v1", api_key="unused", model=model) as plugin:
        event = await plugin.recognize(frames_of(join("order", 0.3)))
    assert says(event.alternatives[0].text, ORDER)
    assert event.alternatives[0].language == "en"


async def test_openai_plugin_in_realtime(server):
    events = []
    async with (
        http_context.open(),
        openai.STT(base_url=f"{server.url}/v1", api_key="unused", use_realtime=True) as plugin,
        plugin.stream() as stream,
    ):
        await push_paced(stream, join(0.5, "order", 1))
        while not texts(events):
            events.append(await anext(stream))
    assert events[0].type == Kind.START_OF_SPEECH
    assert says(texts(events)[0], ORDER)


async def test_macaws_plugin_gives_the_true_onset_before_and_after_a_reconnect(server):
    async with Relay(server.port) as relay, STT(relay.url, language="en").stream() as stream:
        first_s = await push_paced(stream, join(1, "order", 1))
        relay.cut()
        await asyncio.sleep(1.5)  # No audio is captured meanwhile, so the old anchor is now wrong.
        second_s = await push_paced(stream, join(1, "train", 0.5))
        stream.end_input()
        events = [event async for event in stream]
    onsets_s = [event.speech_start_time for event in events if event.type == Kind.START_OF_SPEECH]
    assert onsets_s == pytest.approx([first_s + 1, second_s + 1], abs=0.1, rel=0)
    assert says(" ".join(texts(events)), f"{ORDER} {TRAIN}")
    assert texts(events, Kind.INTERIM_TRANSCRIPT)
    turn_kinds = [Kind.START_OF_SPEECH, Kind.FINAL_TRANSCRIPT, Kind.END_OF_SPEECH]
    assert [event.type for event in events if event.type in turn_kinds] == turn_kinds * 2
    words = next(e for e in events if e.type == Kind.FINAL_TRANSCRIPT).alternatives[0].words
    assert (words[0].start_time, words[-1].end_time) == pytest.approx((1, 3.7), abs=0.4)


async def test_macaws_plugin_sends_a_pause_as_a_preflight_transcript(server):
    settings = {"commit_strategy": "semantic", "enable_partial_transcripts": False}
    async with STT(server.url, language="en", **settings).stream() as stream:
        for frame in frames_of(join(0.5, "okay", 0.5, "order", 2.5)):
            stream.push_frame(frame)
        stream.end_input()
        events = [event async for event in stream]
    assert [event.type for event in events if event.type != Kind.RECOGNITION_USAGE] == [
        *(Kind.START_OF_SPEECH, Kind.PREFLIGHT_TRANSCRIPT, Kind.INTERIM_TRANSCRIPT),
        *(Kind.PREFLIGHT_TRANSCRIPT, Kind.FINAL_TRANSCRIPT, Kind.END_OF_SPEECH),
    ]
    assert texts(events, Kind.PREFLIGHT_TRANSCRIPT)[-1:] == texts(events)
    assert says(texts(events)[0], f"Okay {ORDER}")


async def test_macaws_plugin_recognises_a_buffer_and_does_not_retry_a_refusal(server):
    event = await STT(server.url).recognize(frames_of(join("order", 0.3)))
    assert says(event.alternatives[0].text, ORDER)
    async with STT(server.url, model="missing").stream() as stream:
        with pytest.raises(APIError, match="whisper-base"):
            await anext(stream)


def test_the_plugin_keeps_its_released_signatures():
    module = "macaw.integrations.livekit"
    assert surface.breaks(module, surface.python_names(module)) == []


async def test_macaws_plugin_reports_a_failed_turn_and_goes_on(tmp_path):
    errors = []
    with scripted_server(tmp_path) as server:
        script = f"once {tmp_path / 'failed'}; raise"
        plugin = STT(server.url, prompt=script, enable_partial_transcripts=False)
        plugin.on("error", errors.append)
        async with plugin.stream() as stream:
            for frame in frames_of(join("okay", 1, "train", 1)):
                stream.push_frame(frame)
            stream.end_input()
            events = [event async for event in stream]
    assert [(error.recoverable, "scripted" in str(error.error)) for error in errors] == [
        (True, True)
    ]
    assert len(texts(events)) == 1


async def test_macaws_plugin_carries_a_turn_over_a_restart(tmp_path):
    with restartable_server(tmp_path, "say words") as (server, restart):
        async with STT(server.url).stream() as stream:
            pushing = asyncio.create_task(push_paced(stream, join(1, "order", 1, "train", 1)))
            events = [await anext(stream)]
            await restart(signal.SIGTERM)
            start_s = await pushing
            stream.end_input()
            events += [event async for event in stream]
    assert texts(events) == ["words", "words"]
    onsets_s = [event.speech_start_time for event in events if event.type == Kind.START_OF_SPEECH]
    assert onsets_s[0] == pytest.approx(start_s + 1, abs=0.2, rel=0)
    turns = [e.alternatives[0] for e in events if e.type == Kind.FINAL_TRANSCRIPT]
    spans_s = [turns[0].end_time - turns[0].start_time, turns[1].start_time - turns[0].start_time]
    order_s = len(join("order")) / 16_000
    assert spans_s == pytest.approx([order_s, order_s + 1], abs=0.3)


async def test_a_turn_that_the_filter_cuts_off_ends_like_any_other(caplog):
    caplog.set_level("INFO", "macaw")
    with canned_server(CUT_OFF) as url:
        async with STT(url).stream() as stream:
            stream.end_input()
            events = [event async for event in stream]
    kinds = [Kind.START_OF_SPEECH, Kind.FINAL_TRANSCRIPT, Kind.END_OF_SPEECH]
    assert ([event.type for event in events[:3]], texts(events)) == (kinds, ["As I said"])
    assert "drops the audio of 'bo'" in caplog.text


class Loudspeaker(AudioOutput):
    def __init__(self):
        super().__init__(label="test", capabilities=AudioOutputCapabilities(pause=False))

    async def capture_frame(self, frame):
        await super().capture_frame(frame)

    def flush(self):
        super().flush()

    def clear_buffer(self):
        pass


async def test_macaws_plugin_leaves_out_the_echo_of_what_the_agent_plays(server):
    agent, caller = side_by_side(join(0.2, "weather"), join(4.0, "order", 0.5)).T
    plugin = STT(server.url, language="en", enable_partial_transcripts=False)
    output = plugin.cancel_echo_of(Loudspeaker())
    async with plugin.stream() as stream:
        for frame in frames_of(join("train"), 24_000):
            await output.capture_frame(frame)
        output.clear_buffer()
        for frame in frames_of(agent, 24_000):
            await output.capture_frame(frame)
        for frame in frames_of(Line(15, 300).carry(caller, agent)):
            stream.push_frame(frame)
        stream.end_input()
        (text,) = texts([event async for event in stream])
    assert says(text, ORDER)


def test_the_released_names_are_all_there():
    module = "macaw.integrations.livekit"
    assert surface.breaks(module, surface.python_names(module)) == []
