"""What clients and the log get when someone else's engine misbehaves."""

import json
import logging
import re

import numpy as np
import pytest

from macaw.engine import Notice, Result, Token, Word
from macaw.errors import ConfigurationError
from macaw.models.catalog import Catalog
from macaw.recognition.checks import ContractError, checked
from macaw.settings import Settings
from macaw.workers.launch import running_scheduler
from tests.support.clips import join, pcm16, wav
from tests.support.engine import write_manifest
from tests.support.live import open_socket
from tests.support.server import running_server
from tests.support.uploads import error_of, upload

SPEECH = join("yes", 1.0)


def test_numpy_numbers_and_lists_become_plain_values():
    token = Token(np.int64(7), b"a", np.array(-0.5))
    word = Word(np.str_("a"), 0, np.float16(1), np.float32(1.0000001), [token])
    result = checked(Result("a", confidence=np.float32(0.5), words=[word], retries=np.uint8(1)))
    plain = Word("a", 0.0, 1.0, 1.0, (Token(7, b"a", -0.5),))
    assert repr(result) == repr(Result("a", confidence=0.5, words=(plain,), retries=1))


@pytest.mark.parametrize(
    ("fields", "fault"),
    [
        ({"text": b"secret"}, "Result.text is bytes, .* needs str"),
        ({"text": None}, "Result.text is None"),
        ({"text": "\ud800"}, "Result.text .* valid Unicode"),
        ({"language": 1}, "Result.language is 1"),
        ({"confidence": np.float32("nan")}, "Result.confidence is nan, .* from 0 to 1"),
        ({"confidence": -0.3}, "Result.confidence is -0.3"),
        ({"confidence": "0.5"}, "Result.confidence is str"),
        ({"no_speech_probability": np.zeros(2)}, "no_speech_probability is ndarray"),
        ({"retries": 0.5}, "Result.retries is 0.5"),
        ({"words": None}, "Result.words is None, .* a tuple"),
        ({"words": ({"text": "a"},)}, r"Result.words\[0\] is dict, .* Word"),
        ({"words": (Word("a", 0, np.inf, 1),)}, r"Result.words\[0\].end_s is inf"),
        ({"tokens": (Token(1, "a", 0),)}, r"Result.tokens\[0\].utf8 is str"),
        ({"warnings": (Notice("code", 5),)}, r"Result.warnings\[0\].message is 5"),
    ],
)
def test_any_other_value_is_refused_by_its_field(fields, fault):
    with pytest.raises(ContractError, match=fault):
        checked(Result(**{"text": "a", **fields}))


async def test_a_fault_fails_its_request_alone_and_is_logged(tmp_path):
    # A mean over no words is a natural NaN for the warm-up's hum, and must not stop the start.
    write_manifest(tmp_path, always="return Result('', confidence=np.nan)")
    write_manifest(tmp_path, "plain")
    places = {"manifests_dir": tmp_path, "cache_dir": tmp_path / "cache"}
    with running_server(model="scripted", workers=1, log_format="json", **places) as server:
        async with open_socket(server) as socket:
            for result in ("Result(b'a')", "Result('fine', confidence=np.float32(0.5))"):
                await socket.configure(prompt=f"return {result}", enable_partial_transcripts=False)
                await socket.say(pcm16(SPEECH))
                await socket.until("transcript.final")
            await socket.finish()
        raised = error_of(upload(server, wav(SPEECH), model="plain", prompt="raise"), 422)
        records = [json.loads(line) for line in server.log.splitlines()]
    (error,) = socket.of("error")
    assert error["code"] == "engine_failed"
    assert re.search("Result.text is bytes.*macaw.engine.*ScriptedEngine", error["message"])
    assert (socket.text, socket.finals[-1]["confidence"]) == ("fine", 0.5)
    assert raised["message"].startswith("the engine failed: RuntimeError: scripted failure")
    (record,) = [each for each in records if each["message"] == raised["message"]]
    assert (record["level"], record["model"]) == ("error", "plain")
    assert "in _play" in record["exception"]
    messages = [each["message"] for each in records]
    assert error["message"] in messages
    assert "replacing a worker" not in messages


@pytest.mark.parametrize(
    ("method", "script", "level"),
    [
        ("__init__", "raise", logging.ERROR),
        ("prepare", "raise", logging.ERROR),
        ("__init__", "eval int('a line with the remedy')", logging.DEBUG),
    ],
)
async def test_a_failure_to_load_is_logged_with_its_traceback(
    tmp_path, caplog, method, script, level
):
    caplog.set_level(logging.DEBUG, "macaw")
    path = write_manifest(tmp_path, on_load=script)
    if method == "prepare":
        (source := tmp_path / "source").mkdir()
        (source / "prepare").write_text(script)
        path.write_text(path.read_text().replace("scripted/model", str(source)))
    settings = Settings(cache_dir=tmp_path / "cache", workers=1)
    async with running_scheduler(settings, Catalog("scripted", tmp_path)) as scheduler:
        with pytest.raises(ConfigurationError):
            await scheduler.wait_ready()
    (record,) = [record for record in caplog.records if hasattr(record, "exception")]
    assert record.levelno == level
    assert f"in {method}\n" in record.exception
