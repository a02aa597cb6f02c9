"""Semantic ends with the real Whisper and the real smart-turn."""

from importlib.util import find_spec
from pathlib import Path

import numpy as np
import onnxruntime
import pytest
from pipecat.audio.turn.smart_turn.local_smart_turn_v3 import LocalSmartTurnAnalyzerV3

from macaw.client import Client, FinalTranscript, TurnPaused, TurnResumed
from macaw.engine import Request
from macaw_whisper.smart_turn import end_probability
from tests.model_copies import smart_turn
from tests.support.clips import CLIPS, join, pcm16
from tests.support.live import says
from tests.support.server import running_server, scripted_server

pytestmark = pytest.mark.full

SILERO = next(Path(find_spec("faster_whisper").origin).parent.glob("assets/*.onnx"))


@pytest.mark.parametrize("audio", [join("order"), join("order")[:14_000], join("story")])
def test_smart_turn_gets_the_features_that_its_authors_give_it(audio):
    class Recorder:
        get_inputs = onnxruntime.InferenceSession(smart_turn.TARGET).get_inputs

        def run(self, _, inputs):
            fed.append(inputs["input_features"])
            return [np.array([[0.5]])]

    fed, theirs = [], LocalSmartTurnAnalyzerV3()
    theirs._session = Recorder()
    theirs._predict_endpoint(np.pad(audio, (0, 2400)))
    end_probability(Recorder(), Request(audio), lambda: False)
    np.testing.assert_allclose(*fed, atol=0.02)


async def hear(server):
    async with Client(server.url).live(commit_strategy="semantic", language="en") as session:
        await session.send(pcm16(join(0.5, "okay", 0.4, "order", 2.5)))
        await session.close()
        return [
            e async for e in session if isinstance(e, TurnPaused | TurnResumed | FinalTranscript)
        ]


async def test_the_turn_model_changes_the_score_and_not_the_text(server):
    with running_server(turn_model=smart_turn.TARGET, workers=1) as with_model:
        plain, scored = await hear(server), await hear(with_model)
    for events in (plain, scored):
        assert [type(e) for e in events] == [TurnPaused, TurnResumed, TurnPaused, FinalTranscript]
        assert says(events[-1].text, f"Okay {CLIPS['order'].text}")
    assert 0 < scored[2].end_probability != plain[2].end_probability


@pytest.mark.parametrize("fault", ["missing", "not a model", "another model"])
def test_a_wrong_file_stops_the_server_with_one_line(tmp_path, fault):
    file = SILERO if fault == "another model" else tmp_path / "turn.onnx"
    if fault == "not a model":
        file.write_text("<html>")
    with scripted_server(tmp_path, wait=False, turn_model=file) as server:
        assert server.process.wait(60) != 0
        last_line = server.log.splitlines()[-1]
        assert "Traceback" not in server.log
    assert "MACAW_TURN_MODEL" in last_line
    assert str(file) in last_line
