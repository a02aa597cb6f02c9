"""Four engines behind one server: the three shipped ones, and the example from outside."""

import os
import shutil
import subprocess
import sys

import numpy as np
import pytest

from tests.model_copies import MODELS as MODEL_COPIES
from tests.model_copies import moonshine
from tests.support.clips import (
    CLIPS,
    PROJECT,
    RATE,
    join,
    wav,
    word_error_rate,
    words,
)
from tests.support.live import open_socket, says, transcribe_live
from tests.support.order import assert_protocol_order
from tests.support.server import running_server
from tests.support.uploads import error_of, upload

pytestmark = pytest.mark.full

EXAMPLE = PROJECT / "examples" / "sphinx_engine"
CTC = "wav2vec2-base"
MODELS = ["whisper-tiny", CTC, "sphinx-en"]
SPEECH = join(1.0, "weather", 2.0, "order", 1.0)
TEXT = f"{CLIPS['weather'].text} {CLIPS['order'].text}"


@pytest.fixture(scope="module")
def gateway(tmp_path_factory):
    folder = tmp_path_factory.mktemp("example")
    source, site = shutil.copytree(EXAMPLE, folder / "source"), folder / "site"
    subprocess.run([sys.executable, "-m", "pip", "install", "--target", site, source], check=True)
    manifests = source / "manifests"
    (manifests / "moonshine.yaml").write_text(moonshine.MANIFEST.replace("..", str(MODEL_COPIES)))
    settings = {"model": MODELS[0], "workers": 1, "manifests_dir": manifests}
    path = os.pathsep.join(map(str, (site, PROJECT, PROJECT / "engines")))
    with running_server(env={"PYTHONPATH": path}, **settings) as server:
        yield server
        assert "Traceback" not in server.log


@pytest.mark.parametrize("model", MODELS)
def test_an_upload_has_word_times_on_the_files_clock(gateway, model):
    options = {"response_format": "verbose_json", "timestamp_granularities": "word"}
    reply = upload(gateway, wav(SPEECH), model=model, **options).json()
    assert word_error_rate(TEXT, reply["text"]) <= 0.25
    assert words(" ".join(word["word"] for word in reply["words"])) == words(reply["text"])
    starts_s = {word["word"].strip().lower(): word["start"] for word in reply["words"]}
    assert 1.0 < starts_s["weather"] < 1.5
    assert 5.5 < starts_s["would"] < 6.0


async def test_every_engine_gives_the_same_vad_events(gateway):
    events = []
    for model in (*MODELS, "moonshine-test"):
        socket = await transcribe_live(gateway, SPEECH, model=model)
        assert says(socket.text, TEXT)
        heard = socket.of("vad.speech_start") + socket.of("vad.speech_end")
        events.append([(event["type"], event["timestamp_ms"]) for event in heard])
    assert len(events[0]) == 4
    assert events == [events[0]] * 4


async def test_the_ctc_model_gives_partials_and_live_word_times(gateway):
    upload(gateway, wav(SPEECH[: 2 * RATE]), model=CTC)  # A model that is loading gives no partial.
    async with open_socket(gateway, model=CTC) as socket:
        await socket.configure(
            min_silence_duration_ms=900, word_timestamps=True, audio_timeout_ms=120_000
        )
        for second in np.array_split(CLIPS["story"].audio[: 4 * RATE], 4):
            await socket.say(second, chunk_bytes=2 * RATE)
            await socket.until("transcript.partial")
        await socket.finish()
    assert_protocol_order(socket.messages)
    assert socket.of("transcript.partial")[-1]["stable_text"].startswith("the old man")
    (final,) = socket.finals
    assert len(final["words"]) == len(final["text"].split()) > 8


async def test_what_the_ctc_model_cannot_do_is_refused_and_hot_words_do_nothing(gateway):
    file = CLIPS["rare_word"].path.read_bytes()
    for fields, cause in [
        ({"path": "/v1/audio/translations"}, "cannot translate"),
        ({"language": "fr"}, "cannot transcribe language 'fr', only en"),
    ]:
        error = error_of(upload(gateway, file, model=CTC, **fields), 400)
        assert error["code"] == "unsupported_by_model"
        assert cause in error["message"]
    plain = upload(gateway, file, model=CTC).json()["text"]
    assert upload(gateway, file, model=CTC, hot_words="Zyntrava").json()["text"] == plain != ""
    async with open_socket(gateway, model=CTC) as socket:
        error = await socket.configure(language="fr")
    assert (error["code"], error["recoverable"]) == ("unsupported_by_model", True)
