"""Schemathesis makes requests from the OpenAPI document, and holds the answers to it."""

import subprocess
import sys
from pathlib import Path

import httpx
import numpy as np
import pytest
import schemathesis
from hypothesis import given, settings
from hypothesis import strategies as st
from schemathesis.specs.openapi import checks

from tests.model_copies.speaker import TARGET
from tests.support.clips import CLIPS, wav
from tests.support.server import running_server
from tests.support.uploads import TRANSCRIPTIONS, bearer

pytestmark = pytest.mark.full

CHECKS = [
    schemathesis.checks.not_a_server_error,
    checks.status_code_conformance,
    checks.content_type_conformance,
    checks.response_schema_conformance,
]
STEREO = wav(np.stack([CLIPS["yes"].audio, CLIPS["yes"].audio[::-1]], axis=1))


@pytest.fixture(scope="module")
def keyed_server():
    models = {"model": "whisper-tiny", "speaker_model": TARGET}
    with running_server(api_keys="key", workers=1, **models) as server:
        yield server
        assert "Traceback" not in server.log


def test_generated_requests_get_documented_answers(keyed_server, tmp_path):
    command = [
        *(
            Path(sys.executable).with_name("schemathesis"),
            "run",
            f"{keyed_server.url}/openapi.json",
        ),
        *("--header", "Authorization: Bearer key", "--seed", "1", "--max-examples", "25"),
        *("--phases", "coverage,fuzzing", "--request-timeout", "60"),
        *("--checks", ",".join([*(check.__name__ for check in CHECKS), "ignored_auth"])),
    ]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, timeout=280)
    assert done.returncode == 0, done.stdout[-6000:] + done.stderr


@pytest.mark.parametrize("path", [TRANSCRIPTIONS, "/v1/audio/translations"])
def test_real_speech_with_any_choice_of_fields_gets_a_documented_answer(keyed_server, path):
    """Generated files are never audio, so the test above sees only refusals of these routes."""
    document = httpx.get(f"{keyed_server.url}/openapi.json", headers=bearer("key")).json()
    operation = schemathesis.openapi.from_dict(document)[path]["POST"]
    body = document["paths"][path]["post"]["requestBody"]["content"]["multipart/form-data"]
    fields = body["schema"]["properties"]
    choices = {
        "split_channels": st.booleans(),
        "stream": st.booleans(),
        "prompt": st.text(max_size=20),
        **{
            name: st.sampled_from([f["minimum"], f["maximum"]])
            for name, f in fields.items()
            if "maximum" in f
        },
    }
    extras = {
        "json": {"include": "logprobs"},
        "verbose_json": {"timestamp_granularities": "word,segment"},
    }

    @settings(max_examples=2)
    @given(chosen=st.fixed_dictionaries({}, optional=choices))
    def check(response_format, chosen):
        data = {"response_format": response_format, **extras.get(response_format, {}), **chosen}
        response = httpx.post(
            keyed_server.url + path,
            files={"file": STEREO},
            data=data,
            headers=bearer("key"),
            timeout=60,
        )
        assert response.status_code == 200, response.text
        response.request.read()  # Schemathesis wants the body that was sent.
        operation.Case().validate_response(response, checks=CHECKS)

    for response_format in fields["response_format"]["enum"]:
        check(response_format)
