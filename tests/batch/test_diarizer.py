"""Speakers by voice in a file, with a scripted speaker model."""

import io
import json
import re
from itertools import groupby

import numpy as np
import pytest

from macaw.audio import AudioFile
from macaw.batch.formats import piece_events, render
from macaw.batch.known_speakers import checked_name
from macaw.batch.options import KnownSpeaker, TranscriptionOptions
from macaw.batch.reader import read_windows
from macaw.batch.transcription import Transcription
from macaw.engine import Result, Token, Word
from macaw.errors import UnavailableError
from macaw.models.catalog import Catalog
from macaw.models.side import SideRequest
from macaw.settings import Settings
from tests.support.clips import CLIPS, RATE, join, wav
from tests.support.uploads import FakeScheduler
from tests.support.voices import by, scripted_embeddings

MANIFEST = Catalog("whisper-base").default
QUICK = join(by(0, "weather", "train"), by(1, "order", "sixes"))
"""The voice changes with no pause."""
TALK = join(by(0, "weather"), 11.0, by(1, "order"), 0.7, by(0, "train"), 11.0, by(2, "sixes"))


def answer(index, request):
    """One long sentence for each window."""
    if isinstance(request, SideRequest):
        return scripted_embeddings(request)
    starts_s = np.arange(0.3, request.speech_end_s - 0.2, 0.25)
    words = tuple(Word(" word", at, at + 0.25, 1, (Token(1, b" word", 0),)) for at in starts_s)
    return Result("".join(word.text for word in words).strip(), "en", words=words)


async def start(audio, answer=answer, **options):
    scheduler, options = FakeScheduler(answer, 0), TranscriptionOptions(language="en", **options)
    file = io.BytesIO(wav(audio))
    return await Transcription(AudioFile(file), MANIFEST, scheduler, options, Settings()).checked()


async def transcribe(audio, answer=answer, **options):
    return await (await start(audio, answer, **options)).run()


def turns(transcript):
    return [speaker for speaker, _ in groupby(each.speaker for each in transcript.segments)]


def known(name, voice):
    steps = read_windows(AudioFile(io.BytesIO(wav(by(voice, "rare_word")))), TranscriptionOptions())
    return KnownSpeaker(name, tuple(window for step in steps for window in step.windows))


async def test_a_mono_file_is_labelled_by_voice_in_order_of_appearance_also_in_a_stream():
    transcription = await start(TALK, response_format="diarized_json")
    options = TranscriptionOptions(response_format="diarized_json")
    events = [e async for piece in transcription.pieces() for e in piece_events(piece, options)]
    assert [e["speaker"] for e in events if "speaker" in e] == ["A", "B", "A", "C"]
    plain = await transcribe(TALK)
    assert "".join(event.get("delta", "") for event in events) == plain.text


async def test_a_segment_is_cut_where_the_voice_changes_with_no_pause():
    transcript = await transcribe(QUICK, diarize=True)
    first, second = transcript.segments
    change_s = (len(CLIPS["weather"].audio) + len(CLIPS["train"].audio)) / RATE
    assert first.end_s == second.start_s == pytest.approx(change_s, abs=0.8)
    assert (first.speaker, second.speaker) == ("A", "B")
    assert [len(each.tokens) for each in (first, second)] == [len(first.words), len(second.words)]


async def test_a_model_without_word_times_has_speakers_too_and_no_token_twice():
    def untimed(index, request):
        if isinstance(request, SideRequest):
            return scripted_embeddings(request)
        return Result("word " * 39 + "word", "en", tokens=(Token(1, b"word", 0),))

    transcript = await transcribe(QUICK, untimed, diarize=True)
    assert [(each.speaker, len(each.tokens)) for each in transcript.segments] == [
        ("A", 1),
        ("B", 0),
    ]


@pytest.mark.parametrize(
    ("options", "expected", "uses_model"),
    [
        ({}, {"A", "B"}, False),
        ({"diarize": True}, {"A", "B"}, True),
        ({"diarize": True, "split_channels": True}, {"A", "B", "C"}, True),
        ({"diarize": True, "split_channels": True, "speaker_count": 1}, {"A", "B"}, True),
    ],
)
async def test_channels_need_no_model_and_their_voices_share_no_label(
    options, expected, uses_model
):
    right = join(by(0, "rare_word"), 0.5)
    stereo = np.stack([np.pad(QUICK, (0, len(right))), np.pad(right, (len(QUICK), 0))], axis=1)
    asked = []

    def noting(index, request):
        asked.append(isinstance(request, SideRequest))
        return answer(index, request)

    transcript = await transcribe(stereo, noting, response_format="diarized_json", **options)
    assert (set(turns(transcript)), any(asked)) == (expected, uses_model)


async def test_known_voices_get_their_names_and_no_stranger_does():
    speakers = (known("A", 1), known("Absent", 2))
    assert turns(await transcribe(QUICK, diarize=True, known_speakers=speakers)) == ["B", "A"]


async def test_names_stay_text_in_subtitles_however_long():
    name = "<b>Ana</b> & --> {\\an8} " + "界" * 16
    transcript = await transcribe(QUICK, diarize=True, known_speakers=(known(name, 0),))
    vtt, srt = (render(transcript, TranscriptionOptions(response_format=f)) for f in ("vtt", "srt"))
    escaped = name.replace("&", "&amp;").replace("<", "&lt;").replace(">", "&gt;")
    assert set(re.findall(r"\n<v ([^>]*)>word", vtt)) == {escaped, "A"}
    assert vtt.count("-->") == vtt.count("<") == vtt.count("<v ")
    assert not re.search(r"<b|\{\\|& -->", srt)
    assert srt.count("word") == vtt.count("word") == transcript.text.count("word")


async def test_without_the_model_nothing_is_transcribed():
    failure = UnavailableError("set MACAW_SPEAKER_MODEL", "model_unavailable")
    with pytest.raises(UnavailableError):
        await start(QUICK, lambda index, request: failure, diarize=True)


async def test_silence_has_no_speakers():
    assert (await transcribe(join(2.0), diarize=True, speaker_count=2)).segments == ()


@pytest.mark.parametrize(
    ("options", "code"),
    [({"diarize": True}, "speakers_left_out"), ({"speaker_count": 2}, "speaker_count_ignored")],
)
async def test_an_option_that_shows_no_effect_is_told(options, code):
    body = render(await transcribe(join("yes"), **options), TranscriptionOptions(**options))
    assert [warning["code"] for warning in json.loads(body)["warnings"]] == [code]


def test_a_name_cannot_reverse_the_text_after_it():
    assert checked_name("Ann\u202e", "names") == "Ann"
