"""Deepgram's `diarize`, on two real readers who take turns in one channel."""

from itertools import groupby

import httpx
import pytest

from tests.model_copies.speaker import TARGET as SPEAKER_MODEL
from tests.support.clips import EVALUATION_AUDIO, Clip, join, read_manifest, wav
from tests.support.deepgram import RAW, best, listen
from tests.support.deepgram_types import check_strictly
from tests.support.server import running_server

pytestmark = pytest.mark.full


def conversation():
    rows = [
        row for row in read_manifest(EVALUATION_AUDIO / "read.jsonl") if 3 < row["duration"] < 8
    ]
    readers = [list(own) for _, own in groupby(rows, lambda row: row["speaker"])]
    first, second, *_ = (own for own in readers if len(own) > 1)
    turns = (Clip(row["audio"], "").audio for row in (first[0], second[0], first[1]))
    return join(*(part for turn in turns for part in (turn, 0.5)))


def voices_in_turn(words):
    return [speaker for speaker, _ in groupby(word["speaker"] for word in words)]


async def test_words_have_their_speaker_in_a_file_and_live():
    audio = conversation()
    with running_server(workers=1, model="whisper-tiny", speaker_model=SPEAKER_MODEL) as server:
        url = f"{server.url}/v1/listen?diarize_model=latest"
        (channel,) = httpx.post(url, content=wav(audio), timeout=120).json()["results"]["channels"]
        async with listen(server, **RAW, diarize="true") as socket:
            await socket.say(audio)
            await socket.command("CloseStream")
            await socket.until("Metadata")
    check_strictly(socket.messages)
    assert voices_in_turn(channel["alternatives"][0]["words"]) == [0, 1, 0]
    live_words = [word for results in socket.of("Results") for word in best(results)["words"]]
    assert voices_in_turn(live_words) == [0, 1, 0]
