"""Checkpoints and conversions as fine-tuning leaves them, each made from whisper-tiny."""

import json
from pathlib import Path

import pytest
from huggingface_hub import snapshot_download
from safetensors.numpy import load_file, save_file

from macaw.engine import EngineSetup, Request
from macaw.models.cache import ModelCache
from macaw.models.catalog import Catalog
from macaw.settings import Settings
from macaw_whisper import WhisperEngine
from macaw_whisper.export.checkpoint import Checkpoint
from macaw_whisper.export.settings import pin_language
from macaw_whisper.vocabulary import Vocabulary
from tests.support.clips import CLIPS, words
from tests.support.live import says

CLIP = CLIPS["weather"]
EMBEDDINGS = "model.decoder.embed_tokens.weight"
CHECKPOINT_FILES = ("config.json", "generation_config.json", "model.safetensors", "tokenizer.json")
CONVERSION_FILES = ("config.json", "model.bin", "tokenizer.json", "vocabulary.json")
ENGLISH, GERMAN, TRANSCRIBE = 50259, 50261, 50359


@pytest.fixture(scope="module")
def original():
    return Path(snapshot_download("openai/whisper-tiny", allow_patterns=list(CHECKPOINT_FILES)))


@pytest.fixture(scope="module")
def converted():
    return ModelCache(Settings().cache_dir).prepare(Catalog("whisper-tiny").default)


def copy_of(folder, names, target):
    """The settings are copied and the large files linked."""
    target.mkdir()
    for name in names:
        if "config" in name:
            (target / name).write_bytes((folder / name).read_bytes())
        else:
            (target / name).symlink_to(folder / name)
    return target


@pytest.fixture
def checkpoint(original, tmp_path):
    return copy_of(original, CHECKPOINT_FILES, tmp_path / "checkpoint")


@pytest.fixture
def conversion(converted, tmp_path):
    return copy_of(converted, CONVERSION_FILES, tmp_path / "conversion")


def change(path, **changes):
    """None takes a key away."""
    settings = json.loads(path.read_text()) | changes
    path.write_text(json.dumps({k: v for k, v in settings.items() if v is not None}))


def save_weights(folder, tensors):
    (folder / "model.safetensors").unlink()
    save_file(tensors, folder / "model.safetensors")


def prepared(source):
    (target := source.with_name("prepared")).mkdir()
    WhisperEngine.prepare(str(source), target)
    return target


def engine_of(model, **config):
    engine = WhisperEngine(EngineSetup(model, {"device": "cpu", "short_window": True, **config}))
    return lambda **fields: engine.transcribe(Request(CLIP.audio, **fields), lambda: False)


@pytest.mark.full
def test_an_output_layer_of_its_own_is_used_on_both_runtimes(checkpoint, converted):
    """Swapping two of its rows makes the model write one word for another."""
    tensors = load_file(checkpoint / "model.safetensors")
    vocabulary, last_word = Vocabulary(converted), words(CLIP.text)[-1]
    (spoken,), (swapped,) = vocabulary.encode(last_word), vocabulary.encode("banana")
    tensors["proj_out.weight"] = projection = tensors[EMBEDDINGS].copy()
    projection[[spoken, swapped]] = projection[[swapped, spoken]]
    save_weights(checkpoint, tensors)
    model = prepared(checkpoint)
    for compute_type in ("auto", "int8"):
        heard = words(engine_of(model, compute_type=compute_type)(language="en").text)
        assert ("banana" in heard, last_word in heard) == (True, False)


def test_a_tied_table_may_be_saved_under_either_name_but_an_untied_one_needs_both(checkpoint):
    table = load_file(checkpoint / "model.safetensors")[EMBEDDINGS][:4]
    save_weights(checkpoint, {"proj_out.weight": table})
    assert [each.tolist() for each in Checkpoint(checkpoint).embeddings_and_projection()] == [
        table.tolist()
    ] * 2
    save_weights(checkpoint, {EMBEDDINGS: table})
    change(checkpoint / "config.json", tie_word_embeddings=False)
    with pytest.raises(ValueError, match="lack proj_out"):
        Checkpoint(checkpoint).embeddings_and_projection()


def test_the_single_file_wins_over_an_index_that_an_older_save_left(checkpoint):
    current = Checkpoint(checkpoint).tensor("decoder.layer_norm.bias")
    key, shard = "model.decoder.layer_norm.bias", "model-00001-of-00001.safetensors"
    save_file({key: current + 1}, checkpoint / shard)
    (checkpoint / "model.safetensors.index.json").write_text(
        json.dumps({"weight_map": {key: shard}})
    )
    assert (Checkpoint(checkpoint).tensor("decoder.layer_norm.bias") == current).all()
    (checkpoint / "model.safetensors").unlink()
    assert (Checkpoint(checkpoint).tensor("decoder.layer_norm.bias") == current + 1).all()


@pytest.mark.parametrize(
    ("generation", "forced_in_config", "pinned"),
    [
        ({}, ENGLISH, None),
        ({"language": "german"}, ENGLISH, "de"),
        ({"language": "<|de|>", "task": "transcribe"}, ENGLISH, "de"),
        ({"language": "Castilian", "forced_decoder_ids": [[1, GERMAN]]}, ENGLISH, "es"),
        ({"forced_decoder_ids": [[1, GERMAN], [2, TRANSCRIBE]]}, ENGLISH, "de"),
        ({"forced_decoder_ids": [[1, ENGLISH], [2, TRANSCRIBE]]}, GERMAN, "en"),
        ({"forced_decoder_ids": [[1, GERMAN]], "task": "transcribe"}, GERMAN, None),
        ({"forced_decoder_ids": None}, GERMAN, "de"),
        ({"forced_decoder_ids": None}, ENGLISH, None),
    ],
)
def test_where_a_language_is_pinned(checkpoint, conversion, generation, forced_in_config, pinned):
    change(checkpoint / "generation_config.json", **generation)
    change(checkpoint / "config.json", forced_decoder_ids=[[1, forced_in_config]])
    pin_language(checkpoint, conversion)
    assert Vocabulary(conversion).pinned_language == pinned


@pytest.mark.parametrize("name", ["klingon", "cantonese"])
def test_a_pinned_language_that_the_model_lacks_is_refused(checkpoint, conversion, name):
    change(checkpoint / "generation_config.json", language=name)
    with pytest.raises(ValueError, match=f"generation_config.json: .*'{name}'"):
        pin_language(checkpoint, conversion)


def test_a_pinned_language_replaces_detection_but_not_a_requests_choice(conversion):
    (conversion / "generation_config.json").write_text('{"language": "german"}')
    transcribe = engine_of(prepared(conversion))
    choices = [{}, {"languages": ("en", "de")}, {"languages": ("en", "fr")}, {"language": "en"}]
    heard = [transcribe(partial=True, **choice).language for choice in choices]
    assert heard == ["de", "de", "en", "en"]


@pytest.mark.parametrize("heads", [None, [], [[9, 0], [3, 40], [-1, 0]], [[2, 2], [3, 0], [31, 5]]])
def test_a_conversion_with_unusable_alignment_heads_gives_timed_words(conversion, heads):
    change(conversion / "config.json", alignment_heads=heads)
    result = engine_of(prepared(conversion))(language="en", word_timestamps=True)
    assert says(result.text, CLIP.text)
    assert result.words[-1].start_s > 1


@pytest.mark.parametrize("lang_ids", [None, [], [GERMAN]])
def test_a_conversion_without_its_language_tokens_still_detects(conversion, lang_ids):
    change(conversion / "config.json", lang_ids=lang_ids, suppress_ids=None)
    result = engine_of(prepared(conversion))(languages=("de", "en"), partial=True)
    assert result.language == "en"
    assert result.language_probability > 0.9


def test_a_conversion_that_is_cut_short_is_refused(conversion):
    with (conversion / "model.bin").open("rb") as file:
        start = file.read(100_000)
    (conversion / "model.bin").unlink()
    (conversion / "model.bin").write_bytes(start)
    with pytest.raises(ValueError, match=r"model\.bin is cut short"):
        prepared(conversion)


@pytest.mark.parametrize(
    ("file", "remedy"),
    [
        ("pytorch_model.bin", "not safetensors.*save_pretrained"),
        ("adapter_config.json", "LoRA.*merge_and_unload"),
    ],
)
def test_weights_in_another_form_are_refused_with_the_remedy(checkpoint, file, remedy):
    (checkpoint / "model.safetensors").unlink()
    (checkpoint / file).touch()
    with pytest.raises(ValueError, match=remedy):
        prepared(checkpoint)


def test_an_adapter_that_was_saved_inside_the_weights_is_refused(checkpoint):
    rows = Checkpoint(checkpoint).tensor("decoder.layer_norm.bias")
    save_weights(checkpoint, {"model.decoder.layers.0.fc1.lora_A.default.weight": rows})
    with pytest.raises(ValueError, match="merge_and_unload"):
        prepared(checkpoint)
