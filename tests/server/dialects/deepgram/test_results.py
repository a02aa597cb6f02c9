import hashlib

import pytest

from benchmarks.lines import Line
from macaw.engine import Result, Word
from macaw.errors import EngineError
from tests.support.clips import join, pcm16, wav
from tests.support.deepgram import Stream, best, final_texts
from tests.support.encode import encode, opus_packets, recorded_opus, tone
from tests.support.live import side_by_side

TEXT = "It's 3.5, Ana."
TWO_TURNS = join(0.3, "fifty_five", 1.5, "yes", 0.6)


def engine(request):
    step_s = len(request.audio) / 16_000 / 4
    parts = enumerate([" It's", " 3", ".5,", " Ana."])
    words = tuple(Word(text, n * step_s, (n + 1) * step_s, 0.8) for n, text in parts)
    return Result(TEXT, "en", confidence=0.5, words=words if request.word_timestamps else ())


def kinds(stream):
    return [m["type"] for m in stream.messages if m.get("is_final", True)]


def test_by_default_there_are_only_bare_finals_and_the_metadata():
    stream = Stream(engine).say(TWO_TURNS).close()
    first, second, metadata = stream.messages
    assert final_texts(stream.messages) == ["it's 3.5 ana"] * 2
    assert [word["word"] for word in best(first)["words"]] == ["it's", "3.5", "ana"]
    assert "punctuated_word" not in best(first)["words"][0]
    assert (first["speech_final"], first["from_finalize"]) == (True, False)
    times = [word[edge] for word in best(second)["words"] for edge in ("start", "end")]
    assert times == sorted(times)
    assert first["start"] + first["duration"] < second["start"] <= times[0] < times[-1]
    assert metadata["sha256"] == hashlib.sha256(pcm16(TWO_TURNS)).hexdigest()
    assert metadata["duration"] == pytest.approx(len(TWO_TURNS) / 16_000, abs=0.001)


def test_interims_have_words_within_their_stretch():
    stream = Stream(engine, interim_results="true", punctuate="true").say(TWO_TURNS)
    interim = stream.messages[0]
    assert (interim["is_final"], interim["speech_final"]) == (False, False)
    assert (best(interim)["transcript"], best(interim)["confidence"]) == (TEXT, 0.5)
    words = best(interim)["words"]
    assert [word["punctuated_word"] for word in words] == TEXT.split()
    assert words[-1]["end"] == pytest.approx(interim["start"] + interim["duration"])


@pytest.mark.parametrize("engine_keeps_up", [True, False])
@pytest.mark.parametrize(("gap_ms", "between"), [(1000, ["UtteranceEnd"]), (3000, [])])
def test_starts_and_utterance_ends_keep_their_order_at_any_load(engine_keeps_up, gap_ms, between):
    stream = Stream(engine, vad_events="true", utterance_end_ms=gap_ms)
    stream.call.answers_at_once = engine_keeps_up
    stream.say(join(TWO_TURNS, 3))
    assert ("UtteranceEnd" in kinds(stream)[-1:]) == engine_keeps_up  # Before any close.
    turn = ["SpeechStarted", "Results"]
    assert kinds(stream.close()) == [*turn, *between, *turn, "UtteranceEnd", "Metadata"]
    last_word = best(stream.of("Results")[-1])["words"][-1]
    assert stream.of("UtteranceEnd")[-1]["last_word_end"] == last_word["end"]


def test_a_false_start_gets_an_empty_speech_final_and_no_utterance_end():
    stream = Stream(lambda _: Result(""), vad_events="true", utterance_end_ms=0)
    assert kinds(stream.say(join("fifty_five", 1))) == ["SpeechStarted", "Results"]
    assert stream.messages[1]["speech_final"]


@pytest.mark.parametrize(
    ("endpointing", "pause_ms"), [("10", 300), ("true", 300), ("200", 200), ("2000", 2000)]
)
def test_endpointing_is_the_pause(endpointing, pause_ms):
    call = Stream(engine, endpointing=endpointing).call
    assert call.session.config_of(call.client)["min_silence_duration_ms"] == pause_ms


def test_without_endpointing_or_at_a_forced_cut_a_final_ends_no_speech():
    stream = Stream(engine, endpointing="False").say(join("fifty_five", 1))
    assert [results["speech_final"] for results in stream.messages] == [False]
    stream = Stream(engine, vad_events="true")
    stream.call.configure(max_speech_duration_ms=1000)
    *cuts, last = stream.say(join("fifty_five", 1)).of("Results")
    assert ({cut["speech_final"] for cut in cuts}, last["speech_final"]) == ({False}, True)
    assert len(stream.of("SpeechStarted")) == 1


def test_finalize_is_always_answered_and_keep_alive_never():
    stream = Stream(engine).send({"type": "KeepAlive"}, {"type": "Finalize"})
    stream.say(join("fifty_five")[:16_000]).send({"type": "Finalize", "channel": 0})
    answers = [(best(each)["transcript"], each["from_finalize"]) for each in stream.messages]
    assert answers == [("", True), ("it's 3.5 ana", True)]


@pytest.mark.parametrize("kind", ["raw", "wav", "webm"])
def test_channels_are_heard_apart_even_when_they_overlap(kind):
    audio = side_by_side(join(0.8, "yes", 0.6), join("fifty_five", 0.6))
    data = {"raw": pcm16, "wav": wav, "webm": lambda each: recorded_opus(each, "webm")}[kind](audio)
    query = {"channels": 2} if kind == "raw" else {"encoding": ""}
    stream = Stream(engine, multichannel="true", **query).send(data[:1], data[1:30], data[30:])
    assert sorted(each["channel_index"] for each in stream.messages) == [[0, 2], [1, 2]]
    stream.send({"type": "Finalize", "channel": 1}).close()
    assert [each.get("channel_index") for each in stream.messages[2:]] == [[1, 2], None]
    assert stream.messages[-1]["channels"] == 2


@pytest.mark.parametrize(("query", "channels"), [({}, {0}), ({"cancel_echo": "false"}, {0, 1})])
def test_a_channel_that_holds_only_an_echo_has_no_results(query, channels):
    agent = join(0.3, "weather", 0.8)
    data = pcm16(side_by_side(agent, Line(20, 150).carry(0 * agent, agent)).ravel())
    stream = Stream(engine, multichannel="true", channels=2, **query).send(data).close()
    spoken = [each for each in stream.of("Results") if best(each)["transcript"]]
    assert {each["channel_index"][0] for each in spoken} == channels


def test_bare_opus_and_a_container_under_the_same_name():
    data = recorded_opus(join("yes", 0.6), "ogg")
    for frames in (opus_packets(data), [data[:2], data[2:]]):
        assert final_texts(Stream(engine, encoding="opus").send(*frames).messages)


@pytest.mark.parametrize(
    ("query", "data", "cause"),
    [
        ({"encoding": ""}, bytes(3200), "give encoding and sample_rate"),
        ({"encoding": ""}, b"\1\2", "no WebM, Ogg or WAV header"),
        ({"encoding": ""}, b"\0\0\0\x1cftypiso5", "MP4"),
        ({"encoding": ""}, encode(tone(0.1), "ogg", "flac"), "must be Opus"),
        ({"encoding": ""}, wav(tone(0.1), 4000), "input_sample_rate"),
        ({}, recorded_opus(tone(0.1), "webm"), "the stream is WebM"),
    ],
    ids=range(6),
)
def test_audio_of_another_kind_ends_the_stream_with_the_cause(query, data, cause):
    stream = Stream(engine, **query).send(data).close()
    assert kinds(stream) == ["Error", "Metadata"]
    assert stream.messages[0]["variant"] == "DATA-0000"
    assert cause in stream.messages[0]["description"]


def test_configure_replaces_the_keyterms_whole_or_not_at_all():
    stream = Stream(engine, keyterm=["old"], keywords=["Ana:2", "10:30 train", "um:-5"])
    stream.send(
        {"type": "Configure", "keyterms": ["Zyntrava, Inc."]},
        {"type": "Configure", "keyterms": [7]},
        {"type": "Configure", "keyterms": [str(number) for number in range(10_001)]},
        {"type": "Configure", "keyterms": ["lost"], "features": {"search": True}},
    )
    assert kinds(stream) == ["ConfigureSuccess", *["ConfigureFailure"] * 3]
    assert stream.messages[2]["code"] == "CONFIGURE_KEYTERM_LIMIT_EXCEEDED"
    request = stream.say(join("yes", 0.6)).call.final_requests[-1]
    assert request.hot_words == ("Zyntrava, Inc.", "Ana", "10:30 train")


@pytest.mark.parametrize("endpointing", [25, 500, "FALSE"])
def test_configure_works_beside_any_endpointing(endpointing):
    stream = Stream(engine, endpointing=endpointing).send({"type": "Configure", "keyterms": ["a"]})
    assert kinds(stream) == ["ConfigureSuccess"]


def test_a_bad_message_or_a_failed_turn_is_told_and_the_stream_goes_on():
    stream = Stream(lambda _: EngineError("it broke"))
    stream.send("{", {"type": "Flush"}, {"type": "Finalize", "channel": 3})
    stream.say(join("yes", 1)).call.engine = lambda _: Result("Yes.")
    stream.say(join("yes", 0.6))
    variants = [error["variant"] for error in stream.of("Error")]
    assert variants == [*["SchemaError"] * 3, "ENGINE_FAILED"]
    assert final_texts(stream.messages) == ["yes"]


def test_an_empty_frame_closes_the_stream():
    assert kinds(Stream(engine).say(join("yes")).send(b"")) == ["Results", "Metadata"]


def test_only_a_detected_language_is_told():
    for language, asked, told in (("multi", None, ["en"]), ("", "en", None), ("de-CH", "de", None)):
        stream = Stream(engine, language=language).say(join("yes", 0.6))
        assert stream.call.final_requests[-1].language == asked
        assert best(stream.messages[0]).get("languages") == told
