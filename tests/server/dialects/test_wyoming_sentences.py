"""`MACAW_WYOMING_SENTENCES_DIR`. That it reaches the engine is tested in tests/full."""

import pytest

from macaw.errors import ConfigurationError
from macaw.server.dialects.wyoming.sentences import Sentences

LIGHTS = """
language: en
intents:
  HassTurnOn:
    data:
      - sentences: ["<turn> {state} [the] {name} [in {area}]", "remember {note}"]
      - sentences: ["paint {name} {colour}"]
        lists: {colour: {values: [red]}}
expansion_rules:
  turn: (turn|switch)
lists:
  state:
    values: [on, off]
  name: {values: [fan]}
  note: {wildcard: true}
skip_words: [could you]
"""


@pytest.fixture
def read(tmp_path):
    def read(files, encoding="utf-8"):
        for name, text in files.items():
            (path := tmp_path / name).parent.mkdir(exist_ok=True)
            path.write_text(text, encoding, newline="\r\n")
        return Sentences(tmp_path)

    return read


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16", "cp1252"])
def test_the_files_of_a_language_share_their_lists(read, caplog, encoding):
    others = {"names.YML": "lists: {name: [Zoë's lamp]}", "._x.yaml": "\0", "new.yaml": "# Soon"}
    grammar = read({"lights.yaml": LIGHTS, **others}, encoding).grammar_for("en-GB")
    assert grammar.read("Could you switch off Zoe's lamp?")[0] == "switch off Zoë's lamp"
    assert grammar.read("paint fan red")[1] == {"name": "fan", "colour": "red"}
    assert grammar.read("remember milk") is grammar.read("turn on fan in") is None
    missing, wildcards = (each.getMessage() for each in caplog.records if each.levelno > 20)
    assert "missing" in missing
    assert (missing.split(": ")[-1], wildcards.split(": ")[-1]) == ("area", "note")


def test_a_client_gets_the_grammar_of_the_nearest_language(read):
    said = {"de": "licht an", "de-CH": "liecht a", "fr": "allume"}
    sentences = read({f"{tag}/a.yaml": f"sentences: [{text}]" for tag, text in said.items()})

    def understood(tag):
        grammar = sentences.grammar_for(tag)
        return [text for text in said.values() if grammar and grammar.read(text)]

    assert understood("de") == understood("de-AT") == ["licht an"]
    assert understood("de_ch") == ["licht an", "liecht a"]
    assert understood("en") == understood(None) == []


def test_the_only_grammar_serves_a_client_that_names_no_language(read):
    assert read({"a.yaml": LIGHTS}).grammar_for(None).read("turn on fan")


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("a: [", "line 1: not valid"),
        ("language: klingon", "unknown language"),
        ("intents: {X: {sentences: [hi]}}", r"intents\.X\.data must be a list"),
        ("intents: {X: {data: [{sentences: ['(hi']}]}}", r"intents\.X\.data\[0\]\.sentences\[0\]"),
        ("expansion_rules: {turn: <turn>}", r"expansion_rules\.turn is recursive"),
        ("lists: {area: {range: {from: 1}}}", r"lists\.area\.range needs"),
        ("lists: [a]", "lists must be an object"),
    ],
)
def test_a_fault_names_its_file_and_its_place(read, text, cause):
    with pytest.raises(
        ConfigurationError, match=rf"^MACAW_WYOMING_SENTENCES_DIR: \S*/z\.yaml: {cause}"
    ):
        read({"a.yaml": LIGHTS, "z.yaml": text})


def test_a_folder_without_sentences_stops_the_start(read, tmp_path):
    with pytest.raises(ConfigurationError, match="holds no YAML file with sentences"):
        read({"names.yaml": "lists: {name: [fan]}"})
    with pytest.raises(ConfigurationError, match="is not a folder"):
        Sentences(tmp_path / "nowhere")
