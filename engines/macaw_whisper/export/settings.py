"""What a prepared model's config.json must hold, whatever its source left out or got wrong."""

import json
import struct
from pathlib import Path
from typing import Any

from macaw.engine import parse_language
from macaw_whisper.export.checkpoint import read_json, usable_heads
from macaw_whisper.export.weights import Weights
from macaw_whisper.vocabulary import PINNED_LANGUAGE, Vocabulary


def mend_conversion(model: Path) -> None:
    """Converters copy a deeper model's heads, or find none, and may find no language tokens."""
    try:
        weights = Weights(model)
        layers, heads = len(weights.layers("decoder")), int(weights.tensor("decoder/num_heads"))
    except (struct.error, LookupError, ValueError):
        raise ValueError("model.bin is cut short, or is no CTranslate2 Whisper model") from None
    settings = read_json(model / "config.json")
    settings["alignment_heads"] = usable_heads(settings.get("alignment_heads"), layers, heads)
    settings["lang_ids"] = list(Vocabulary(model).languages.values())
    for key in ("suppress_ids", "suppress_ids_begin"):
        settings[key] = settings.get(key) or []
    _save(settings, model)


def pin_language(source: Path, model: Path) -> None:
    """A model that was tuned on one language names it, and is often no good at detecting it."""
    vocabulary = Vocabulary(model)
    if vocabulary.multilingual and (code := _pinned_language(source, vocabulary)):
        _save(read_json(model / "config.json") | {PINNED_LANGUAGE: code}, model)


def _pinned_language(source: Path, vocabulary: Vocabulary) -> str | None:
    """In transformers' order: `language`, or without a `task` the first of `forced_decoder_ids`."""
    path = source / "generation_config.json"
    generation = read_json(path) if path.exists() else {}
    if name := generation.get("language"):
        try:
            code = parse_language(str(name).strip("<|>"))
        except Exception:
            code = str(name)
        if code is not None and code not in vocabulary.languages:
            raise ValueError(f"generation_config.json: this model knows no language {name!r}")
        return code
    if generation.get("task"):
        return None
    if forced := generation.get("forced_decoder_ids"):
        return _forced_language(forced, vocabulary)
    code = _forced_language(read_json(source / "config.json").get("forced_decoder_ids"), vocabulary)
    # OpenAI's own multilingual models say English there, and all that is tuned from them copies it.
    return None if code == "en" else code


def _forced_language(forced: Any, vocabulary: Vocabulary) -> str | None:
    first = forced[0] if isinstance(forced, list) and forced else None
    return next((code for code, id_ in vocabulary.languages.items() if first == [1, id_]), None)


def _save(settings: dict[str, Any], model: Path) -> None:
    (model / "config.json").write_text(json.dumps(settings, indent=1))
