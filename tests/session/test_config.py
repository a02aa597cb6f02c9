import pytest

from macaw.errors import MacawError
from macaw.protocol import commands
from macaw.session.config import check_name
from tests.support.clips import join, wav
from tests.support.session import Call


def in_force(call):
    return call.session.config_of(call.client)


def test_values_are_read_as_people_write_them():
    call = Call(
        language="en-US", vad_sensitivity="HIGH", languages=["DE", "de-AT"], model="whisper-1"
    )
    config = call.events[-1].config
    assert (config["language"], config["vad_sensitivity"]) == ("en", "high")
    assert (config["languages"], config["model"]) == (["de"], "whisper-base")


def test_the_rest_keep_their_values_and_null_is_the_default():
    call = Call(prompt="kept", language="fr", multi_speaker_filter={"name": "pass_through"})
    call.configure(language="auto", multi_speaker_filter=None)
    assert (in_force(call)["prompt"], in_force(call)["language"]) == ("kept", None)
    assert in_force(call)["multi_speaker_filter"] == {
        "name": "first_speaker_wins",
        "speech_threshold": 0.5,
        "silence_release_ms": 1500,
    }


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"hotwords": ["a"]}, "did you mean 'hot_words'"),
        ({"hot_words": "a"}, "hot_words"),
        ({"hot_words": ["a" * 1_000_000]}, "the limit is 400,000"),
        ({"expect": "yes"}, "a list of phrases"),
        ({"expect": [1]}, "a list of phrases"),
        ({"expect": list(map(str, range(1001)))}, "the limit is 1,000"),
        ({"partial_model": "quick"}, "whisper-tiny"),
        ({"vad_sensitivity": "loud"}, "vad_sensitivity"),
        ({"language": "xx"}, "xx"),
        ({"model": "../elsewhere"}, "whisper-base"),
        ({"input_sample_rate": 4000}, "input_sample_rate"),
        ({"input_channels": True}, "input_channels"),
        ({"input_channels": 10_000}, "input_channels"),
        ({"channel_participants": ["a", "b"]}, "input_channels"),
        ({"input_channels": 2, "channel_participants": ["a", "a"]}, "distinct"),
        ({"min_speech_duration_ms": 900, "max_speech_duration_ms": 800}, "must be under"),
        ({"multi_speaker_filter": {"name": "os:system"}}, "installed: first_speaker_wins"),
        ({"multi_speaker_filter": {"model_dir": "/"}}, "no option 'model_dir'"),
        ({"multi_speaker_filter": {"speech_threshold": 2}}, "speech_threshold"),
    ],
)
def test_a_bad_setting_is_named_and_nothing_changes(changes, cause):
    call = Call()
    before = in_force(call)
    with pytest.raises(MacawError, match=cause):
        call.configure(prompt="valid", input_encoding="alaw", **changes)
    assert in_force(call) == before


def test_a_setting_overrides_a_wav_header():
    call = Call()
    call.do(commands.AppendAudio(wav(join(0.5), 8000)))
    call.configure(input_sample_rate=16_000)
    call.say(join(2))
    assert call.close().of("session.closed")[0].total_duration_ms == 3000


def test_a_name_may_hold_any_visible_text_but_no_control():
    for name in ("a\u3000b", "a\xa0b", "a\u200cb", "\U0001f469\u200d\U0001f4bb"):
        assert check_name(name) == name
    for name in ("a\nb", "a\x1bb", "a\u2028b", "a\ud800", "a\u202eb", ""):
        with pytest.raises(MacawError, match="room must be text"):
            check_name(name, "room")


def test_a_recording_that_ends_inside_its_header_is_an_error():
    call = Call(input_encoding="webm_opus")
    call.do(commands.AppendAudio(b"\x1a\x45\xdf\xa3\x9fjunk"))
    assert [error.code for error in call.close().of("error")] == ["invalid_audio"]
    assert call.events[-1].reason == "invalid_audio"
