"""A transcription that goes on from any of its checkpoints ends as one that never stopped."""

import io
import json
from dataclasses import replace

import numpy as np
import pytest

from macaw.audio import AudioFile
from macaw.batch.checkpoint import Checkpoint, StaleCheckpointError
from macaw.batch.options import TranscriptionOptions
from macaw.batch.transcription import Transcription
from macaw.engine import Notice, Result
from macaw.jobs.transcripts import pack_segments, unpack_segments
from macaw.models.catalog import Catalog
from macaw.models.side import SideRequest, SideResult
from macaw.settings import Settings
from macaw.text.options import TextOptions
from tests.support.clips import join, wav
from tests.support.uploads import FakeScheduler

MANIFEST = Catalog("whisper-base").default
MONO = join("weather", 11.0, "order", 11.0, "train", 11.0, "yes", 11.0, "weather")
STEREO = np.stack([MONO, np.roll(MONO, 16_000)], axis=1)
TEXTS = ("My card is 4111 1111", "and her phone is 415 555 0132, thanks.", "Nothing else, then.")


class Engine:
    """Its answer depends only on the audio and on the language that it is told."""

    def __init__(self):
        self.heard = self.embedded = 0

    def __call__(self, _, request):
        if isinstance(request, SideRequest):
            self.embedded += bool(request.spans)
            return SideResult(numbers=np.ones((len(request.spans), 8), np.float32))
        self.heard += 1
        is_short = len(request.audio) < 24_000
        return Result(
            "Yes." if is_short else TEXTS[len(request.audio) // 16 % len(TEXTS)],
            request.language or ("cy" if is_short else "en"),
            language_probability=0.99,
            confidence=0.9,
            warnings=(Notice("short", "a short one"),) * is_short,
        )


async def run(audio, options, checkpoint=None):
    """Returns the transcript, each checkpoint as it would be loaded, and the engine."""
    engine, saved, segments = Engine(), [], ()
    file = AudioFile(io.BytesIO(wav(audio)))
    transcription = Transcription(file, MANIFEST, FakeScheduler(engine), options, Settings())
    if checkpoint:
        transcription.resume(checkpoint)
        segments = checkpoint.segments
    async for _ in transcription.pieces():
        if addition := transcription.checkpoint():
            segments += unpack_segments(pack_segments(addition.segments))
            saved.append(Checkpoint(segments, json.loads(json.dumps(addition.state))))
    return transcription.transcript, saved, engine


REDACT = TextOptions(redact=("pii",))
CASES = {
    "plain": (MONO, {}),
    "matches": (MONO, {"expect": "digits"}),
    "redacted channels": (STEREO, {"split_channels": True, "text": REDACT}),
    "voices": (MONO, {"diarize": True, "text": TextOptions(smart_format=True)}),
    "redacted voices": (MONO, {"diarize": True, "text": REDACT}),
}


@pytest.mark.parametrize("case", CASES)
async def test_going_on_gives_the_same_transcript_and_stores_nothing_unredacted(case):
    audio, fields = CASES[case]
    options = TranscriptionOptions(response_format="verbose_json", **fields)
    whole, checkpoints, engine = await run(audio, options)
    assert len(checkpoints) >= 5
    assert ("_2]" in whole.text) == (case == "redacted channels")
    assert ("1111" in str([each.segments for each in checkpoints])) != bool(options.text.redact)
    for checkpoint in checkpoints[2::3]:
        again, later, second_engine = await run(audio, options, checkpoint)
        assert again == whole
        assert second_engine.heard <= engine.heard - checkpoint.state["done"] < engine.heard
        assert second_engine.embedded == engine.embedded
        assert all(each.segments == checkpoints[-1].segments for each in later[-1:])


async def test_a_match_that_redaction_may_yet_remove_is_never_saved():
    _, checkpoints, _ = await run(MONO, TranscriptionOptions(expect="digits", text=REDACT))
    assert checkpoints == []


async def test_a_checkpoint_from_other_windows_is_not_used():
    options = TranscriptionOptions()
    checkpoint = (await run(MONO[:500_000], options))[1][-1]
    future = replace(checkpoint, state=checkpoint.state | {"format": 99})
    for audio, given in (
        (MONO[8000:500_000], checkpoint),
        (MONO[:9000], checkpoint),
        (MONO, future),
    ):
        with pytest.raises(StaleCheckpointError):
            await run(audio, options, given)
