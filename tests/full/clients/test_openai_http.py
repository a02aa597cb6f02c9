"""OpenAI's own SDK with only the base URL changed. Answers are held strictly to its types."""

import json

import numpy as np
import openai
import pytest
from openai.types import Model
from openai.types import audio as types
from pydantic import TypeAdapter

from tests.support.clips import CLIPS, EVALUATION_AUDIO, join, read_manifest, wav, word_error_rate

pytestmark = pytest.mark.full

WEATHER = CLIPS["weather"]
MONO = wav(WEATHER.audio)
_LEFT, _RIGHT = join("weather", 5.0), join(3.0, "train", 5.0)
STEREO = wav(np.stack([_LEFT, _RIGHT[: len(_LEFT)]], axis=1))
BOTH_TEXT = f"{WEATHER.text} {CLIPS['train'].text}"


@pytest.fixture(params=["sync", "async"])
async def call(request, server):
    """Calls `client.audio.<route>.create`; gives the parsed answer, or the list of its events."""
    is_async = request.param == "async"
    kind = openai.AsyncOpenAI if is_async else openai.OpenAI
    client = kind(base_url=f"{server.url}/v1", api_key="any", _strict_response_validation=True)

    async def call(file=MONO, route="transcriptions", model="whisper-1", **fields):
        answer = getattr(client.audio, route).create(file=("a.wav", file), model=model, **fields)
        answer = await answer if is_async else answer
        if fields.get("stream"):
            return [event async for event in answer] if is_async else list(answer)
        return answer

    yield call
    await client.close() if is_async else client.close()


def strictly(kind, answer):
    return TypeAdapter(kind).validate_json(json.dumps(answer.to_dict()), strict=True)


def assert_heard(text, reference=WEATHER.text):
    assert word_error_rate(reference, text) < 0.2


async def test_json_with_every_hint_and_logprobs(call):
    answer = await call(
        model="gpt-transcribe",
        languages=["en", "fr"],
        keywords=["windy"],
        prompt="A forecast.",
        temperature=0.1,
        include=["logprobs"],
        chunking_strategy={"type": "server_vad", "threshold": 0.4, "silence_duration_ms": 400},
    )
    assert answer._request_id.startswith("req_")
    answer = strictly(types.Transcription, answer)
    assert_heard(answer.text)
    assert [language.code for language in answer.languages] == ["en"]
    assert "".join(entry.token for entry in answer.logprobs).strip() == answer.text
    assert answer.usage.seconds == pytest.approx(2.519, abs=0.01)


@pytest.mark.parametrize("asked", [[], ["word"], ["segment"], ["word", "segment"]], ids=str)
async def test_verbose_json(call, asked):
    answer = await call(response_format="verbose_json", timestamp_granularities=asked)
    answer = strictly(types.TranscriptionVerbose, answer)
    assert_heard(answer.text)
    assert bool(answer.words) == ("word" in asked)
    assert bool(answer.segments) == (asked != ["word"])


@pytest.mark.parametrize("route", ["transcriptions", "translations"])
async def test_text_and_subtitles(call, route):
    assert_heard(await call(route=route, response_format="text"))
    assert (await call(route=route, response_format="srt")).startswith("1\n00:00:00,")
    assert (await call(route=route, response_format="vtt")).startswith("WEBVTT\n\n00:00:00.")


async def test_diarized_json(call):
    fields = {"model": "gpt-4o-transcribe-diarize", "response_format": "diarized_json"}
    answer = await call(STEREO, chunking_strategy="auto", **fields)
    assert_heard(strictly(types.TranscriptionDiarized, answer).text, BOTH_TEXT)
    assert [segment.speaker for segment in answer.segments] == ["A", "B"]


@pytest.mark.parametrize("response_format", ["json", "diarized_json"])
async def test_streaming(call, response_format):
    events = await call(STEREO, stream=True, include=["logprobs"], response_format=response_format)
    *earlier, done = [strictly(types.TranscriptionStreamEvent, event) for event in events]
    assert_heard(done.text, BOTH_TEXT)
    assert "".join(e.delta for e in earlier if e.type == "transcript.text.delta") == done.text
    speakers = [event.speaker for event in earlier if event.type == "transcript.text.segment"]
    assert speakers == (["A", "B"] if response_format == "diarized_json" else [])
    assert done.logprobs


async def test_translation_gives_english(call):
    row = next(
        r for r in read_manifest(EVALUATION_AUDIO / "languages.jsonl") if r["language"] == "de"
    )
    file = row["audio"].read_bytes()
    answer = strictly(types.Translation, await call(file, "translations"))
    assert " the " in answer.text
    verbose = await call(file, "translations", response_format="verbose_json")
    assert strictly(types.TranslationVerbose, verbose).language == "english"


async def test_errors_become_the_sdks_exceptions(call):
    with pytest.raises(openai.NotFoundError) as caught:
        await call(model="nonesuch")
    assert (caught.value.code, caught.value.param) == ("model_not_found", "model")
    assert caught.value.request_id.startswith("req_")
    with pytest.raises(openai.BadRequestError) as caught:
        await call(b"not audio")
    assert (caught.value.type, caught.value.param) == ("invalid_request_error", "file")


def test_models(server):
    with openai.OpenAI(base_url=f"{server.url}/v1", api_key="any") as client:
        assert "whisper-tiny" in [strictly(Model, model).id for model in client.models.list()]
        assert strictly(Model, client.models.retrieve("whisper-1")).id == "whisper-base"
