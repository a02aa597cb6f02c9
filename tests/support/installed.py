"""What every way of installing Macaw must be able to do, and the tools that its tests need."""

import asyncio
import subprocess

import soundfile

from tests.support.clips import EVALUATION_AUDIO, PROJECT, read_manifest
from tests.support.encode import encode, save
from tests.support.live import says, transcribe_live
from tests.support.uploads import upload


def made(target):
    """The path of a program that the Makefile fetches."""
    subprocess.run(["make", "--silent", target], cwd=PROJECT, check=True)
    return PROJECT / target


def assert_it_transcribes_real_speech(server):
    """As an upload in each common format, and live."""
    row = read_manifest(EVALUATION_AUDIO / "read.jsonl")[0]
    audio, _ = soundfile.read(row["audio"], dtype="float32")
    files = {
        "WAV": save(audio),
        "FLAC": save(audio, format="FLAC"),
        "MP3": encode(audio, "mp3", "libmp3lame"),
        "M4A": encode(audio, "ipod", "aac"),
        "WebM": encode(audio, "webm", "libopus", seekable=False),
    }
    for kind, data in files.items():
        reply = upload(server, data)
        assert reply.status_code == 200, f"{kind}: {reply.text}"
        assert says(reply.json()["text"], row["text"]), f"{kind}: {reply.text}"
    assert says(asyncio.run(transcribe_live(server, audio)).text, row["text"])
