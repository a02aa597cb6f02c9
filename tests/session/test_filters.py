"""Other people's speaker filters: their options, their faults, and what the session tells them."""

from pathlib import Path

import numpy as np
import pytest

from examples.host_first_filter.host_first import HostFirstFilter
from macaw.errors import ConfigurationError, MacawError
from macaw.protocol import commands
from macaw.session.filter_registry import FilterRegistry
from macaw.session.filters import AudioFilter, PassThroughFilter
from tests.support.clips import CLIPS, RATE, join, room_noise
from tests.support.session import Call

FAULTS = {
    "bool": lambda pcm: True,
    "bytes": lambda pcm: pcm.tobytes(),
    "512 int16 samples": lambda pcm: (pcm * 32767).astype(np.int16),
    "256 float32 samples": lambda pcm: pcm[:256],
    "not finite": lambda pcm: pcm * np.nan,
    "raised ZeroDivisionError": lambda pcm: 1 / 0,
}


class Faulty(AudioFilter):
    """Works for the first 3 s."""

    def __init__(self, fault: str):
        self._fault, self._frames = FAULTS[fault], 0

    def process_audio(self, pcm, participant):
        self._frames += 1
        return pcm.astype(np.float64) if self._frames < 94 else self._fault(pcm)


class Latest(AudioFilter):
    """Whoever joined last takes the lock by speaking."""

    def process_audio(self, pcm, participant):
        may_take = participant > (self.active_speaker_id or "")
        if may_take and self.speech_probability(pcm, participant) > 0.5:
            self.active_speaker_id = participant
        return pcm if self.active_speaker_id in (None, participant) else None


class Options(PassThroughFilter):
    def __init__(self, hosts: list[str] | None = None, chair=None, muted=(), model_dir=None):
        pass


class NeedsPath(PassThroughFilter):
    def __init__(self, voices: Path):
        pass


FILTERS = FilterRegistry(
    {"host_first": "examples.host_first_filter.host_first:HostFirstFilter"}
    | {name: f"{__name__}:{name}" for name in ("Faulty", "Latest", "Options")}
)


def call_with(name, commit_strategy="vad", **options):
    choice = {"name": name, **options}
    return Call(filters=FILTERS, multi_speaker_filter=choice, commit_strategy=commit_strategy)


def together(**audios):
    length = max(map(len, audios.values()))
    return {name: np.pad(audio, (0, length - len(audio))) for name, audio in audios.items()}


@pytest.mark.parametrize("paced", [False, True])
def test_a_holder_who_mutes_lets_go_though_the_filter_only_counts_their_silence(paced):
    call = call_with("host_first")
    host = join(0.5, "story")[: 3 * RATE]
    call.say_together({"host": host, "guest": join(4, "train", 1, "order", 1)}, paced=paced)
    assert [final.participant_id for final in call.finals] == ["host", "guest", "guest"]
    assert call.finals[1].start_ms == pytest.approx(4000, abs=128)


def test_it_lets_go_while_nobody_sends():
    call = call_with("host_first")
    call.say_together(together(host=join("order"), guest=join(1)), paced=True)
    call.wait(0.4)
    assert not call.of("speaker.released")
    call.wait(0.8)
    assert [event.reason for event in call.of("speaker.released")] == ["silence"]


@pytest.mark.parametrize("strategy", ["vad", "semantic"])
def test_a_turn_that_the_filter_cuts_off_is_preempted(strategy):
    call = call_with("Latest", strategy)
    call.say_together(together(a=join(0.3, "story"), b=join(2, "yes", 3)))
    reasons = {final.participant_id: final.reason for final in call.finals}
    assert reasons["a"] == "preempted" != reasons["b"]
    assert call.of("vad.speech_end")[0].reason == "preempted"
    assert [event.reason for event in call.of("speaker.released")] == ["preempted"]


def test_a_speaker_who_had_finished_is_not_preempted():
    call = call_with("Latest")
    call.say_together(together(a=join(0.3, "yes"), b=join(2, "order", 1)))
    assert {event.reason for event in call.finals + call.of("speaker.released")} == {"silence"}


@pytest.mark.parametrize("noise_dbfs", [-70, -45])
def test_each_stretch_of_dropped_sound_is_reported_once(noise_dbfs):
    call, second_s = Call(), 22 + len(CLIPS["order"].audio) / RATE + 1.5
    holder = join(0.3, *["story"] * 9)[: 30 * RATE]
    other = together(a=holder, b=join(22, "order", 1.5, "yes"))["b"] + room_noise(30, noise_dbfs)
    call.say_together({"a": holder, "b": other})
    events = [event for event in call.of("speaker.suppressed") if event.timestamp_ms > 1000]
    assert {event.participant_id for event in events} == {"b"}
    expected_ms = [22_000, second_s * 1000]
    assert [event.timestamp_ms for event in events] == pytest.approx(expected_ms, abs=128)


def test_a_commit_from_under_the_lock_gets_a_warning():
    call = Call()
    call.say_together(together(a=join(0.3, "order", 2), b=join(1, "yes")))
    for name in "bba":
        call.do(commands.Commit(name))
    codes = [[warning.code for warning in final.warnings or ()] for final in call.finals]
    assert codes == [[], ["speaker_suppressed"], [], []]


@pytest.mark.parametrize("fault", FAULTS)
def test_a_fault_is_named_and_the_speech_before_it_is_kept(fault, caplog):
    call = call_with("Faulty", fault=fault)
    call.say(join(1.5, "story"))
    (final,), (error,) = call.finals, call.of("error")
    assert final.text
    assert all(part in error.message for part in ("'Faulty'", "process_audio", fault))
    assert (error.recoverable, call.events[-1].reason) == (False, "error")
    assert ("Traceback" in caplog.text) == fault.startswith("raised")


def test_options_may_be_lists_none_or_required():
    assert FILTERS.build({"name": "Options"})[1] == {
        "name": "Options",
        "hosts": None,
        "chair": None,
        "muted": (),
    }
    call = call_with("Options", hosts=["a"], chair="b", muted=["c"])
    call.configure(language="en")
    shown = call.session.config_of(call.client)["multi_speaker_filter"]
    assert shown == {"name": "Options", "hosts": ["a"], "chair": "b", "muted": ["c"]}


@pytest.mark.parametrize(
    ("choice", "cause"),
    [
        ({"name": "Options", "hosts": "a"}, "hosts: .*list"),
        ({"name": "Options", "model_dir": "/"}, "no option 'model_dir'"),
        ({"name": "Faulty"}, "Faulty needs the option 'fault'"),
        ({"name": "Faulty", "fault": "none"}, "Faulty raised KeyError in __init__"),
    ],
)
def test_a_wrong_choice_names_its_cause(choice, cause):
    with pytest.raises(MacawError, match=cause):
        FILTERS.build(choice)


def test_a_filter_that_no_client_could_choose_fails_at_start():
    with pytest.raises(ConfigurationError, match="'voices' needs a default"):
        FilterRegistry({"voices": f"{__name__}:NeedsPath"})


def test_a_filter_can_be_tested_without_a_session():
    lock = HostFirstFilter()
    for frame in join("order")[: 512 * 20].reshape(-1, 512):
        lock.process_audio(frame, "host")
    assert lock.active_speaker_id == "host"
    lock.speech_probability = lambda pcm, participant: 0.0
    for _ in range(25):
        lock.process_audio(frame, "host")
    assert lock.active_speaker_id is None
