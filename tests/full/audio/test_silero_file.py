"""Silero's own ONNX file, which takes other inputs than the export that Macaw comes with."""

import pytest

from macaw.audio import StreamingPreprocessor
from macaw.vad import SpanFinder
from tests.model_copies.silero import TARGET
from tests.support.clips import CLIPS, join, pcm16
from tests.support.live import encode, says, transcribe_live
from tests.support.server import running_server

pytestmark = pytest.mark.full


def bounds_ms(audio, model_dir, block_samples):
    finder = SpanFinder(model_dir=model_dir)
    blocks = [audio[at : at + block_samples] for at in range(0, len(audio), block_samples)]
    spans = [span for block in blocks for span in finder.feed(block)] + finder.flush()
    return [bound for span in spans for bound in (span.start_ms, span.end_ms)]


def test_it_finds_the_same_speech_in_blocks_of_any_size():
    audio = StreamingPreprocessor().process_frame(pcm16(join(1, "order", 2, "yes", 1, "train", 1)))
    found = bounds_ms(audio, TARGET, len(audio))
    assert len(found) == 6
    assert found == bounds_ms(audio, TARGET, 700)
    assert found == pytest.approx(bounds_ms(audio, None, len(audio)), abs=64)


async def test_a_server_runs_on_it():
    with running_server(vad_model_dir=TARGET, workers=1) as server:
        (final,) = (await transcribe_live(server, encode(join(0.5, "order", 0.5)))).finals
    assert says(final["text"], CLIPS["order"].text)
