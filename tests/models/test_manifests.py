import codecs

import pytest
import yaml
from hypothesis import given, settings
from hypothesis import strategies as st

from macaw.errors import ConfigurationError, InvalidInputError, UnknownModelError
from macaw.models.catalog import Catalog
from macaw.models.manifest import load_manifest
from macaw_whisper.config import Config
from tests.support.engine import write_manifest

SAMPLE = """\
# Modèle d'essai
name: mine
engine: faster-whisper
source: openai/whisper-tiny
capabilities:
  architecture: encoder-decoder
  translation: true
  languages: [en, no]
engine_config:
  beam_size: 2
  vad_filter: false
"""


@pytest.fixture(scope="module")
def load(tmp_path_factory):
    path = tmp_path_factory.mktemp("manifests") / "mine.yaml"

    def load(content):
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return load_manifest(path)

    return load


def assert_one_line_with_the_file(error):
    assert len(error.message.splitlines()) == 1
    assert "mine.yaml: " in error.message


SAVED_AS = {
    "as it is": SAMPLE,
    "byte-order mark": codecs.BOM_UTF8 + SAMPLE.encode(),
    "UTF-16": SAMPLE.replace("\n", "\r\n").encode("utf-16"),
    "UTF-16 without a mark": SAMPLE.encode("utf-16-be"),
    "Windows-1252": SAMPLE.encode("cp1252"),
    "CRLF": SAMPLE.replace("\n", "\r\n"),
    "CR": SAMPLE.replace("\n", "\r"),
    "capitals": SAMPLE.upper()
    .replace("MINE", "mine")
    .replace("OPENAI/WHISPER-TINY", "openai/whisper-tiny"),
    "spaces": SAMPLE.replace(": ", " :   ").replace("\n", "  \n\n"),
    "tabs at the ends of lines": SAMPLE.replace("\n", "\t\n"),
    "a tab after the colon": SAMPLE.replace(": ", ":\t"),
    "pasted from a web page": SAMPLE.replace(" ", "\xa0").replace("name", "\u200bname"),
    "quoted values": SAMPLE.replace("false", '"false"').replace("true", "'True'"),
    "languages as text": SAMPLE.replace("[en, no]", "en-US, Norwegian"),
    "document marks": f"---\n{SAMPLE}...\n",
}


@pytest.mark.parametrize("form", SAVED_AS)
def test_a_manifest_reads_the_same_however_it_was_saved(load, form):
    manifest = load(SAVED_AS[form])
    assert (manifest.name, manifest.source) == ("mine", "openai/whisper-tiny")
    assert manifest.engine.lower() == "faster-whisper"
    assert manifest.capabilities.translation
    assert manifest.capabilities.languages == ("en", "no")
    assert manifest.engine_config == {"beam_size": 2, "vad_filter": False}


def test_a_device_for_all_models_reaches_each_engine_that_has_one(tmp_path):
    write_manifest(tmp_path)
    catalog = Catalog("whisper-base", tmp_path, "cpu")
    assert catalog.default.engine_config["device"] == "cpu"
    assert {each.name for each in catalog.manifests if each.device != "cpu"} == {"scripted"}


def test_numbers_and_truths_may_be_quoted_as_templates_write_them(load):
    manifest = load(SAMPLE.replace("beam_size: 2", 'beam_size: "2"\n  short_window: "True"'))
    assert Config.parse(manifest.engine_config) == Config(beam_size=2, short_window=True)


@pytest.mark.parametrize(
    ("right", "wrong", "cause"),
    [
        ("source:", "sorce:", "unknown key 'sorce'"),
        ("source: openai/whisper-tiny\n", "", "missing key 'source'"),
        ("translation:", "translate:", "unknown key 'capabilities.translate'"),
        ("translation: true", "translation: perhaps", "capabilities.translation: "),
        ("[en, no]", "[xx]", "capabilities.languages: "),
        ("beam_size:", "beams:", "engine_config: unknown key 'beams'"),
        ("beam_size: 2", "beam_size: 0", "engine_config: beam_size must be"),
        ("beam_size: 2", 'beam_size: "2.5"', "engine_config: beam_size must be"),
        ("vad_filter: false", "vad_filter: true", "vad_filter must be false: Macaw runs VAD"),
        ("vad_filter: false", "VAD_Filter: 'yes'", "vad_filter must be false: Macaw runs VAD"),
        ("faster-whisper", "kaldi", "engine: no engine 'kaldi' is installed; installed engines"),
        ("faster-whisper", "nowhere:Engine", "engine: cannot import engine 'nowhere:Engine'"),
        ("faster-whisper", "json:JSONDecoder", "is not a subclass"),
        ("name: mine", "name: ../mine", "name: use up to 100"),
        ("name: mine", "name: mine\nName: yours", "line 3: duplicate key 'name'"),
        ("  translation", "\ttranslation", "indent with spaces, not tabs"),
        ("[en, no]", "[en, no", "line 9: not valid YAML"),
        ("openai/whisper-tiny", "“openai/whisper-tiny”", "source: use straight quotes"),
        ("mine", "!!python/name:os.getcwd", "line 2: not valid YAML"),
        (SAMPLE, "", "expected the keys name, engine and source"),
        ("mine", "Modèle", "name: use up to 100 ASCII"),
    ],
    ids=lambda text: text[:20],
)
def test_a_mistake_is_one_line_that_names_the_file_and_the_key(load, right, wrong, cause):
    with pytest.raises(ConfigurationError) as caught:
        load(SAMPLE.replace(right, wrong))
    assert_one_line_with_the_file(caught.value)
    assert cause in caught.value.message


def assert_taken_or_refused(load, content):
    try:
        manifest = load(content)
    except ConfigurationError as error:
        assert_one_line_with_the_file(error)
    else:
        assert manifest.name
        assert not manifest.engine_config.get("vad_filter")


@settings(max_examples=200)
@given(
    st.integers(0, len(SAMPLE)),
    st.integers(0, 12),
    st.binary(max_size=6) | st.text(":-[]{}&*!|>'\"#%@?,~\\ \t\n0.x", max_size=6).map(str.encode),
)
def test_a_damaged_file_is_taken_or_refused(load, position, lost, noise):
    data = SAMPLE.encode()
    assert_taken_or_refused(load, data[:position] + noise + data[position + lost :])


@settings(max_examples=200)
@given(
    st.sampled_from(
        [
            *("name", "engine", "source", "capabilities", "engine_config"),
            *("capabilities.languages", "capabilities.architecture"),
            *("engine_config.device", "engine_config.vad_filter"),
        ]
    ),
    st.recursive(
        st.none() | st.booleans() | st.integers() | st.floats() | st.dates() | st.text(),
        lambda inner: st.lists(inner) | st.dictionaries(st.text(), inner),
        max_leaves=4,
    ),
)
def test_any_value_under_any_key_is_taken_or_refused(load, key, value):
    fields = yaml.safe_load(SAMPLE)
    section, _, name = key.rpartition(".")
    (fields[section] if section else fields)[name] = value
    assert_taken_or_refused(load, yaml.safe_dump(fields))


def test_a_source_folder_is_found_from_the_manifest(tmp_path, monkeypatch):
    monkeypatch.setenv("HOME", str(tmp_path / "home"))
    (tmp_path / "my models" / "tiny").mkdir(parents=True)
    for source, folder in {
        "my models/tiny": "my models/tiny",
        "./absent": "absent",
        "~/tiny": "home/tiny",
    }.items():
        (tmp_path / "mine.yaml").write_text(SAMPLE.replace("openai/whisper-tiny", source))
        assert load_manifest(tmp_path / "mine.yaml").source == str(tmp_path / folder)


@pytest.mark.parametrize(
    ("request_fields", "param"),
    [
        ({"languages": ["en", "fr"]}, "language"),
        ({"word_timestamps": True}, "timestamp_granularities"),
    ],
)
def test_capabilities_decide_what_is_refused(load, request_fields, param):
    manifest = load(SAMPLE)
    manifest.check_request("translate", ["no"])
    with pytest.raises(InvalidInputError, match="model mine cannot") as caught:
        manifest.check_request(**request_fields)
    assert caught.value.param == param


def test_the_shipped_models():
    sizes = ("tiny", "base", "small", "medium", "large-v3", "large-v3-turbo")
    names = {manifest.name for manifest in Catalog("whisper-base").manifests}
    others = {"wav2vec2-base", "moonshine-base", "parakeet-0.6b-v2", "parakeet-0.6b-v3"}
    assert names == {*others, *(f"whisper-{size}" for size in sizes)}


@pytest.mark.parametrize("size", ["medium", "large-v3", "large-v3-turbo"])
def test_the_large_models_come_from_where_faster_whisper_gets_them(size):
    from faster_whisper.utils import _MODELS

    assert Catalog(f"whisper-{size}").default.source == _MODELS[size]


def test_names_and_aliases():
    catalog = Catalog("whisper-tiny")
    for name in (None, "", "whisper-1", "gpt-4o-mini-transcribe-2025-03-20", " Whisper-Tiny "):
        assert catalog.resolve(name).name == "whisper-tiny"
    for name in ("openai/whisper-base", "../manifests/whisper-base", "whisper-base.yaml"):
        with pytest.raises(UnknownModelError, match=r"the models are: .*whisper-base"):
            catalog.resolve(name)


def test_a_folder_adds_models_and_replaces_shipped_ones(tmp_path):
    (tmp_path / "a.YML").write_text(SAMPLE)
    (tmp_path / "b.yaml").write_text(SAMPLE.replace("mine", "whisper-base"))
    (tmp_path / "._a.yaml").write_bytes(b"\0\5\x16\7")
    (tmp_path / "notes.txt").write_text("not a manifest")
    catalog = Catalog("mine", tmp_path)
    assert catalog.resolve("whisper-base").source == catalog.default.source == "openai/whisper-tiny"
    (tmp_path / "c.yaml").write_text(SAMPLE)
    with pytest.raises(ConfigurationError, match=r"c\.yaml: name: .*a\.YML has mine too"):
        Catalog("mine", tmp_path)
    with pytest.raises(ConfigurationError, match=r"manifests_dir: cannot read .*absent"):
        Catalog("mine", tmp_path / "absent")


@pytest.mark.timeout(20)
def test_aliases_that_multiply_are_refused_at_once(tmp_path):
    levels = [f"  k{n}: &k{n} [{', '.join([f'*k{n - 1}'] * 9)}]" for n in range(1, 10)]
    head = "name: m\nengine: faster-whisper\nsource: a/b\nengine_config:\n  k0: &k0 [en]"
    (tmp_path / "m.yaml").write_text("\n".join([head, *levels, "capabilities: {languages: *k9}"]))
    with pytest.raises(ConfigurationError, match=r"m\.yaml: has over 16 aliases"):
        load_manifest(tmp_path / "m.yaml")


def test_an_older_encoding_is_refused_in_a_value_but_not_in_a_comment(tmp_path):
    text, path = "name: m  # Иванов\nengine: faster-whisper\nsource: ./", tmp_path / "m.yaml"
    path.write_bytes(text.encode("cp1251"))
    assert load_manifest(path).name == "m"
    path.write_bytes(f"{text}Иванов".encode("cp1251"))
    with pytest.raises(ConfigurationError, match=r"line 3: .*save the file as UTF-8"):
        load_manifest(path)


def test_a_manifest_pasted_with_its_markdown_fence_is_read(tmp_path):
    (tmp_path / "m.yaml").write_text(f"```yaml\n{SAMPLE}```\n", encoding="utf-8")
    assert load_manifest(tmp_path / "m.yaml").name == "mine"
