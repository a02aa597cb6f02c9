"""A model with neither word times nor a no-speech score, behind a real server."""

import re

import numpy as np
import pytest

from benchmarks.corpus import error_rate_percent, make_call, read_clips
from tests.model_copies import moonshine
from tests.support.clips import CLIPS, EVALUATION_AUDIO, RATE, join, wav
from tests.support.live import open_socket, says, transcribe_live
from tests.support.order import assert_protocol_order
from tests.support.server import running_server
from tests.support.uploads import error_of, upload

pytestmark = pytest.mark.full


@pytest.fixture(scope="module")
def gateway():
    settings = {"model": "moonshine-test", "workers": 1, "manifests_dir": moonshine.TARGET.parent}
    with running_server(**settings) as server:
        yield server
        assert "Traceback" not in server.log


async def finals_of(gateway, clips):
    audio = join(1, *(part for clip in clips for part in (clip.audio, 1)))
    return await transcribe_live(gateway, audio, 32_000, enable_partial_transcripts=False)


async def test_read_speech(gateway):
    call = make_call(read_clips(EVALUATION_AUDIO / "read.jsonl")[::7])
    socket = await transcribe_live(gateway, call.audio, 32_000, enable_partial_transcripts=False)
    assert error_rate_percent([(call.text, socket.text, "en")]) <= 8


async def test_noises_give_no_text_and_single_words_do(gateway):
    noises = await finals_of(gateway, read_clips(EVALUATION_AUDIO / "noise.jsonl"))
    assert len(noises.finals) <= 3 < len(noises.of("transcript.final"))
    clips = read_clips(EVALUATION_AUDIO / "words.jsonl")[::5]
    assert len((await finals_of(gateway, clips)).finals) >= 0.85 * len(clips)


async def test_partials_a_match_and_a_warning_about_hot_words(gateway):
    async with open_socket(gateway) as socket:
        await socket.configure(min_silence_duration_ms=900, hot_words=["a"], expect=["river"])
        await socket.configure(audio_timeout_ms=120_000)  # A slow partial must not end the turn.
        for second in np.array_split(CLIPS["story"].audio[: 4 * RATE], 4):
            await socket.say(second, chunk_bytes=2 * RATE)
            await socket.until("transcript.partial")
        await socket.finish()
    assert_protocol_order(socket.messages)
    assert "old man walked" in socket.of("transcript.partial")[-1]["stable_text"]
    (final,) = socket.finals
    assert (final["match"], final["language"]) == ("river", "en")
    assert [warning["code"] for warning in final["warnings"]] == ["hot_words_ignored"]


def test_subtitles_follow_the_speech_though_word_times_are_refused(gateway):
    file = wav(join(1.0, "weather", 4.0, "order", 1.0))
    cues = re.findall(
        r":(\d\d,\d+) --> .*\n((?:.+\n)+)", upload(gateway, file, response_format="srt").text
    )
    for (start, text), clip, start_s in zip(cues, ("weather", "order"), (1.0, 7.5), strict=True):
        assert says(text, CLIPS[clip].text)
        assert float(start.replace(",", ".")) == pytest.approx(start_s, abs=0.4)
    word_times = {"response_format": "verbose_json", "timestamp_granularities": "word"}
    for fields in (word_times, {"language": "fr"}):
        assert error_of(upload(gateway, file, **fields), 400)["code"] == "unsupported_by_model"
