"""`speech_start_time` through pauses in sending, stalls and resumes, on a fake clock."""

import random

import numpy as np
import pytest

from macaw.engine import Result, Word
from macaw.protocol import commands
from tests.support.clips import RATE, join, pcm16, room_noise
from tests.support.session import EPOCH_S, Call

SENTENCE = join(0.5, "order", 0.7)
SENTENCE_S = len(SENTENCE) / RATE


def chunks(audio, from_s, chunk_s):
    """Pairs of the time at which a microphone has a chunk, and that chunk."""
    step = round(chunk_s * RATE)
    pieces = [(at, audio[at : at + step]) for at in range(0, len(audio), step)]
    return [(from_s + (at + len(piece)) / RATE, piece) for at, piece in pieces]


def stalled(timed, from_s, until_s, speed):
    """What falls due in the stall comes after it, at `speed` times real time until caught up."""
    return [
        (due_s if due_s < from_s else max(due_s, until_s + (due_s - from_s) / speed), audio)
        for due_s, audio in timed
    ]


def play(call, timed, name=None, client=None):
    for due_s, audio in timed:
        while (tick_s := (int(call.now_s * 10 + 1e-6) + 1) / 10) <= due_s:
            call.now_s = tick_s
            call.session.tick(tick_s)
        call.now_s = max(call.now_s, due_s)
        call.do(commands.AppendAudio(pcm16(audio), name), client)


def onsets_s(call, name="default"):
    call.wait(0.8)
    starts = [each for each in call.of("vad.speech_start") if each.participant_id == name]
    return [start.speech_start_time - EPOCH_S for start in starts]


def close_to(*times_s):
    return pytest.approx(times_s, abs=0.15)


@pytest.mark.parametrize("chunk_s", [0.02, 0.1])
@pytest.mark.parametrize("pause_s", [0.3, 4])
@pytest.mark.parametrize("lead_s", [0, 0.5])
def test_pauses_in_sending_do_not_put_the_onset_behind(chunk_s, pause_s, lead_s):
    call, sentence = Call(), join(join(1)[: round(lead_s * RATE)], "order", 0.7)
    starts_s = [index * (len(sentence) / RATE + pause_s) for index in range(3)]
    for start_s in starts_s:
        play(call, chunks(sentence, start_s, chunk_s))
    assert onsets_s(call) == close_to(*(start_s + lead_s for start_s in starts_s))


@pytest.mark.parametrize("speed", [1.5, 3, 1000])
@pytest.mark.parametrize("from_s", [0.5, 2.4, 2.6])
def test_a_stall_and_its_burst_do_not_move_the_onset(speed, from_s):
    call = Call(audio_timeout_ms=5000)
    play(call, stalled(chunks(join(2, SENTENCE, SENTENCE), 0, 0.02), from_s, from_s + 3, speed))
    assert onsets_s(call) == close_to(2.5, 2.5 + SENTENCE_S)


def test_a_burst_that_comes_in_fits_and_starts():
    call = Call()
    timed = stalled(chunks(join(2, SENTENCE), 0, 0.02), 1, 4, 1000)
    delays_s = [0.35 * np.clip(index // 25 - 2, 0, 4) for index in range(len(timed))]
    play(call, [(max(t[0], (4 + s) * (s > 0)), t[1]) for t, s in zip(timed, delays_s, strict=True)])
    assert onsets_s(call) == close_to(2.5)


def test_a_stall_that_follows_a_mute():
    call = Call()
    play(call, chunks(join(1), 0, 0.02) + stalled(chunks(SENTENCE, 5, 0.02), 5, 7, 1000))
    assert onsets_s(call) == close_to(5.5)


@pytest.mark.parametrize("message_s", [0.02, 0.5, 9])
@pytest.mark.parametrize("commits", [False, True])
def test_a_turn_that_is_handed_over_whole_ended_when_it_came(message_s, commits):
    call = Call()
    play(call, chunks(join(1), 0, 0.1))
    play(call, [(5 + SENTENCE_S, audio) for _, audio in chunks(SENTENCE, 0, message_s)])
    if commits:
        call.do(commands.Commit())
        assert call.finals
    assert onsets_s(call) == close_to(5.5)


@pytest.mark.parametrize("message_s", [0.02, 0.25, 1, 3])
def test_an_onset_inside_an_outage_keeps_its_time(message_s):
    call, audio = Call(), join(1.5, SENTENCE, 1)
    play(call, chunks(audio[:RATE], 0, 0.02))
    call.session.detach(call.client)
    call.wait(3)
    call.session.reattach(call.client)
    play(call, [(4, piece) for _, piece in chunks(audio[RATE : 4 * RATE], 0, message_s)])
    play(call, chunks(audio[4 * RATE :], 4, 0.02))
    assert onsets_s(call) == close_to(2)


def test_a_stall_in_a_room_moves_the_stream_but_not_the_onset():
    call = Call(multi_speaker_filter={"name": "pass_through"})
    guest = call.session.connect("guest", {})
    speech = stalled(chunks(join(2, SENTENCE, 1), 0, 0.1), 1, 4, 1000)
    timed = [(*each, guest) for each in speech] + [(*e, None) for e in chunks(join(7), 0, 0.1)]
    for due_s, audio, client in sorted(timed, key=lambda each: each[0]):
        play(call, [(due_s, audio)], client=client)
    assert onsets_s(call, "guest") == close_to(2.5)


@pytest.mark.parametrize("seed", range(6))
def test_any_mix_of_mutes_stalls_and_jitter(seed):
    rng, call = random.Random(seed), Call()
    timed, expected_s, now_s = chunks(join(0.5), 0, 0.02), [], 0.5
    for _ in range(3):
        now_s += rng.choice([0, rng.uniform(0.1, 6)])
        sentence = chunks(SENTENCE, now_s, rng.choice([0.02, 0.04, 0.1]))
        from_s = now_s + rng.uniform(0, 1)
        sentence = stalled(sentence, from_s, from_s + rng.choice([0, 0.4, 1.5]), 20)
        timed += [(due_s + rng.uniform(0, 0.05), audio) for due_s, audio in sentence]
        expected_s.append(now_s + 0.5)
        now_s += SENTENCE_S
    play(call, timed)
    assert onsets_s(call) == close_to(*expected_s)
    assert len(call.finals) == 3


def test_a_start_after_a_mute_is_sent_as_soon_as_any_other():
    call = Call()
    play(call, chunks(join(1), 0, 0.02) + chunks(join("order")[: round(0.4 * RATE)], 5, 0.02))
    assert call.of("vad.speech_start")


@pytest.mark.parametrize("noise_dbfs", [-95, -88, -83])
def test_a_first_word_that_the_engine_stretched_over_faint_noise(noise_dbfs):
    speech = join("order") / np.abs(join("order")).max() / 1000

    def hear(request):
        speech_s = len(request.audio) / RATE - len(speech) / RATE - 0.5
        return Result("I", words=(Word(" I", 0, speech_s + 0.2, 1),))

    call = Call(hear)
    call.say(join(room_noise(3, noise_dbfs), speech, np.zeros(RATE // 2)))
    call.do(commands.Commit())
    (start,) = call.of("vad.speech_start")
    assert (start.source, start.timestamp_ms) == ("engine", pytest.approx(3000, abs=150))
