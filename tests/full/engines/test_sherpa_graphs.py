"""The transducer and SenseVoice paths through the real library, on tiny scripted graphs."""

import shutil
from dataclasses import replace
from fnmatch import fnmatch

import pytest

from macaw.engine import EngineSetup, Request
from macaw_sherpa import SherpaEngine, preparation
from tests.model_copies import moonshine
from tests.support.clips import join, room_noise
from tests.support.tiny_graphs import TRANSDUCER_METADATA, write_sense_voice, write_transducer

pytestmark = pytest.mark.full

SPEECH = Request(join("order"), word_timestamps=True)


def engine_of(folder, **config):
    engine = SherpaEngine(EngineSetup(folder, config))
    return lambda **changes: engine.transcribe(replace(SPEECH, **changes), lambda: False)


def prepared(source, folder):
    (target := folder / "prepared").mkdir()
    SherpaEngine.prepare(str(source), target)
    return target


def test_a_transducer_gives_words_with_times_and_probabilities(tmp_path):
    hear = engine_of(write_transducer(tmp_path))
    result = hear()
    assert (result.text, result.language) == ("the cat sat.", None)
    assert [(w.text, w.start_s, w.end_s, round(w.probability, 2)) for w in result.words] == [
        (" the", 0.0, 0.16, 0.9),
        (" cat", 0.16, 0.48, 0.73),
        (" sat.", 0.48, 0.8, 0.9),
    ]
    assert [token.id for token in result.tokens] == [1, 2, 3, 5, 6]
    assert result.confidence == pytest.approx((0.9**4 * 0.6) ** 0.2)
    assert hear(word_timestamps=False, language="de") == replace(result, words=(), language="de")
    assert hear(audio=room_noise(2, -20)).text == ""


def test_hot_words_act_on_finals_whatever_else_the_list_holds(tmp_path):
    hear = engine_of(write_transducer(tmp_path))
    result = hear(hot_words=("cap", "Zoë", "a :t", "#", "a/", "\ud800"))
    assert (result.text, result.retries) == ("the cap sat.", 1)
    assert result.words[1].probability == pytest.approx((0.9 * 0.3) ** 0.5)  # With no bonus.
    assert [warning.code for warning in result.warnings] == ["hot_words_trimmed"]
    assert hear().text == hear(hot_words=("cap",), partial=True).text == "the cat sat."
    for boost in (0, 0.1):
        assert engine_of(tmp_path, hot_word_boost=boost)(hot_words=("cap",)).text == "the cat sat."


def test_sense_voice_detects_a_language_or_is_told_one(tmp_path):
    hear = engine_of(prepared(write_sense_voice(tmp_path), tmp_path))
    result = hear(hot_words=("cap",))
    assert (result.text, result.language) == ("你好 the cat", "zh")
    assert [(word.text, word.start_s) for word in result.words] == [
        ("你", 0.0),
        ("好", 0.06),
        (" the", 0.18),
        (" cat", 0.24),
    ]
    assert [warning.code for warning in result.warnings] == ["hot_words_ignored"]
    assert hear(language="ja").language == "ja"
    assert hear(languages=("ko", "en")).language == "ko"
    assert hear(language="fr").language == hear().language == "zh"


def test_only_the_files_of_one_layout_are_fetched(tmp_path, monkeypatch):
    hub = write_transducer(write_transducer(tmp_path / "hub"), suffix=".onnx")
    tokens = (hub / "tokens.txt").read_text(encoding="utf-8")
    (hub / "tokens.txt").write_text(tokens + "\n", encoding="utf-8-sig", newline="\r\n")
    (hub / "sample.wav").touch()
    (snapshot := tmp_path / "snapshot").mkdir()

    def download(name, allow_patterns):
        for file in hub.iterdir():
            if any(fnmatch(file.name, pattern) for pattern in allow_patterns):
                shutil.copy(file, snapshot)
        return snapshot

    monkeypatch.setattr(preparation, "snapshot_download", download)
    assert engine_of(prepared("owner/parakeet", tmp_path))().text == "the cat sat."
    assert {file.name for file in snapshot.iterdir()} == {
        "tokens.txt",
        *(f"{part}.int8.onnx" for part in ("encoder", "decoder", "joiner")),
    }


def without_metadata(folder):
    write_transducer(folder, {k: v for k, v in TRANSDUCER_METADATA.items() if k != "pred_hidden"})


@pytest.mark.parametrize(
    ("spoil", "cause"),
    [
        (without_metadata, "pred_hidden"),
        (lambda folder: (folder / "joiner.int8.onnx").unlink(), "lacks joiner.int8.onnx"),
        (lambda folder: (folder / "encoder.int8.onnx").write_text("version lfs"), "parsing failed"),
        (lambda folder: (folder / "tokens.txt").write_text("a 0\n"), "<blk>"),
        (lambda folder: (folder / "tokens.txt").write_text("<html>"), "line 1 of tokens.txt"),
    ],
)
def test_a_model_that_would_end_the_process_is_refused_in_one_line(tmp_path, spoil, cause):
    spoil(write_transducer(tmp_path))
    with pytest.raises(ValueError, match=cause) as refusal:
        prepared(tmp_path, tmp_path)
    assert "\n" not in str(refusal.value)


@pytest.mark.parametrize(
    ("name", "content", "cause"),
    [
        ("tokens.txt", lambda tokens: tokens[: tokens.index(b" 99\n") + 4], "at 100 tokens"),
        (
            moonshine.GRAPHS[1],
            lambda _: (moonshine.FOLDER / moonshine.GRAPHS[0]).read_bytes(),
            "cannot run",
        ),
    ],
)
def test_a_spoilt_moonshine_is_refused(tmp_path, name, content, cause):
    source = shutil.copytree(moonshine.FOLDER, tmp_path / "source")
    (source / name).write_bytes(content((source / name).read_bytes()))
    with pytest.raises(ValueError, match=cause):
        prepared(source, tmp_path)
