import io

import pytest
from hypothesis import given
from hypothesis import strategies as st
from starlette.requests import Request

from macaw.batch.options import TranscriptionOptions
from macaw.engine import ValueKind
from macaw.errors import InvalidInputError, TooLargeError
from macaw.server.common.multipart import receive_form
from macaw.server.dialects.openai.forms import TranscriptionForm, TranslationForm
from macaw.text.expected.options import parse_expect
from macaw.text.options import TextOptions
from macaw.vad import Sensitivity, VADConfig
from tests.support.uploads import CLOSING, FILE_PART, MULTIPART

NAMES = [field.alias or name for name, field in TranscriptionForm.model_fields.items()]
PROMPT_PART = '--b\r\nContent-Disposition: form-data; name="prompt"\r\n\r\nçà\r\n'.encode()


def options(fields, form=TranscriptionForm):
    lists = {name: [value] if isinstance(value, str) else value for name, value in fields.items()}
    return form.parse(lists, 1000).options()


async def receive(body, step):
    chunks = [body[start : start + step] for start in range(0, len(body), step)]

    async def next_message():
        chunk = chunks.pop(0) if chunks else b""
        return {"type": "http.request", "body": chunk, "more_body": bool(chunks)}

    headers = [(name.encode(), value.encode()) for name, value in MULTIPART.items()]
    file = io.BytesIO()
    request = Request({"type": "http", "headers": headers}, next_message)
    return await receive_form(request, file, 1000), file.read()


def test_every_field_reaches_the_options():
    fields = {
        "language": "FR-ca",
        "languages[]": ["fr", "de-AT"],
        "prompt": "Bonjour, tous.",
        "hot_words": "Macaw, Silero",
        "keywords[]": "Smith, Jones and Co",
        "response_format": "Verbose_JSON",
        "temperature": "0.2",
        "timestamp_granularities[0]": "word",
        "include[]": "logprobs",
        "stream": "True",
        **dict.fromkeys(("smart_format", "numerals", "profanity_filter"), "true"),
        "redact": "PCI, email",
        "replace[a b]": "c",
        "split_channels": "1",
        "vad_sensitivity": "HIGH",
        "chunking_strategy[type]": "server_vad",
        "chunking_strategy[threshold]": "0.6",
        "chunking_strategy[prefix_padding_ms]": "100",
        "chunking_strategy[silence_duration_ms]": "700",
        "a_field_of_next_year": "ignored",
    }
    assert options(fields, TranslationForm) == TranscriptionOptions(
        task="translate",
        language="fr",
        languages=("fr", "de"),
        prompt="Bonjour, tous.",
        hot_words=("Macaw", "Silero", "Smith, Jones and Co"),
        temperature=0.2,
        response_format="verbose_json",
        word_timestamps=True,
        segment_timestamps=False,
        logprobs=True,
        split_channels=True,
        vad=VADConfig(Sensitivity.HIGH, min_silence_duration_ms=700, speech_threshold=0.6),
        pre_roll_ms=100,
        text=TextOptions(True, True, ("pci", "email"), {"a b": "c"}, True, region="CA"),
    )


def test_empty_parts_count_as_absent():
    assert options(dict.fromkeys(NAMES, "")) == options({}) == TranscriptionOptions()


@pytest.mark.parametrize("value", ["a b,c", ["a b", "c"], '["a b", "c"]', "a b\r\nc\r\n"])
def test_lists_in_every_spelling(value):
    assert options({"hot_words": value}).hot_words == ("a b", "c")


def test_a_chunking_strategy_as_json():
    strategy = '{"type": "server_vad", "threshold": 0.7, "prefix_padding_ms": null}'
    assert options({"chunking_strategy": strategy}).vad.threshold == 0.7


@pytest.mark.parametrize(
    ("name", "value"),
    [("timestamp_granularities", "word"), ("include", "logprobs"), ("chunking_strategy", "none")],
)
def test_what_would_have_no_effect_is_refused(name, value):
    with pytest.raises(InvalidInputError) as caught:
        options({name: value, "response_format": "text"})
    assert caught.value.param == name


_VALUES = st.text(max_size=12) | st.sampled_from(
    ['["\\ud800"]', '{"type": 1}', '{"threshold": []}', "[" * 990, "1e999", "-1", "word", "en"]
)


@given(st.dictionaries(st.sampled_from(NAMES), st.lists(_VALUES, max_size=2), max_size=3))
def test_any_fields_are_taken_or_refused_in_one_line(fields):
    try:
        outcome = repr(options(fields))
    except InvalidInputError as error:
        outcome = error.message
    assert len(outcome.encode().splitlines()) == 1


@given(st.binary(max_size=60), st.integers(3, 200))
async def test_a_body_cut_anywhere_gives_the_same_form(audio, step):
    audio = b"\r\n--" + audio.replace(b"b", b"c")
    body = PROMPT_PART + FILE_PART + audio + CLOSING
    assert await receive(body, step) == ({"prompt": ["çà"]}, audio)


@given(st.integers(0, 140), st.binary(max_size=6), st.integers(0, 6))
async def test_a_damaged_body_is_taken_or_refused(position, noise, lost):
    body = PROMPT_PART + FILE_PART + b"audio" + CLOSING
    body = body[:position] + noise + body[position + lost :]
    try:
        _, audio = await receive(body, 50)
    except InvalidInputError:
        return
    assert audio in body


@pytest.mark.parametrize(
    ("fields", "expected"),
    [
        ({"expect": "Digits"}, "digits"),
        ({"expect": '"digits"'}, "digits"),
        ({"expect[]": "digits"}, ("digits",)),
        ({"expect": "yes, no"}, ("yes", "no")),
        ({"expect": '["yes, please", 12]'}, ("yes, please", "12")),
        ({"expect": ["yes, please", "no"]}, ("yes, please", "no")),
        ({"expect[]": "yes, please"}, ("yes, please",)),
        ({"expect[]": ["", "no", "no"]}, ("no",)),
        ({"expect": "[]"}, ()),
        ({"expect": '{"kind": "digits", "length": 4}'}, ValueKind("digits", 4)),
        ({"expect[kind]": "digits", "expect[length]": "4"}, ValueKind("digits", 4)),
        (
            {"expect[sentences][]": ["{x}"], "expect[lists][x][]": ["a", "b"]},
            parse_expect({"sentences": ["{x}"], "lists": {"x": ["a", "b"]}}),
        ),
    ],
)
def test_expected_answers_in_every_spelling(fields, expected):
    assert options(fields).expect == expected


@pytest.mark.parametrize(
    "value", ['["yes", "no"', '{"a": 1}', '[["a"]]', [f"a{n}" for n in range(1001)]]
)
def test_a_wrong_list_of_answers_is_refused(value):
    with pytest.raises(InvalidInputError) as caught:
        options({"expect": value})
    assert caught.value.param == "expect"


def test_a_regional_tag_chooses_the_script():
    assert options({"language": "zh-TW"}).text.script == "Hant"
    assert options({"languages": "en-US, zh-CN"}).text.script == "Hans"
    assert options({"language": "en", "languages": "zh-CN"}).text.script is None


@pytest.mark.parametrize("name", ["hot_words", "expect", "expect[]", "chunking_strategy"])
@pytest.mark.parametrize("value", ["[" + "[]," * 200_000 + "[]]", "a," * 200_000], ids=len)
def test_a_field_of_countless_entries_is_refused_unparsed(name, value, monkeypatch):
    monkeypatch.setattr("json.loads", lambda text, **_: text and pytest.fail("it was parsed"))
    with pytest.raises(TooLargeError) as caught:
        options({name: value})
    assert caught.value.param == name.removesuffix("[]")


def test_quotes_keep_an_entry_whole_and_only_the_released_separators_part():
    assert options({"hot_words": '"Smith, John", a;b\tc'}).hot_words == ("Smith, John", "a;b c")
    assert options({"expect": '"yes, please", no'}).expect == ("yes, please", "no")
