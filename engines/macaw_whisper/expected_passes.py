"""The passes that keep a text, and search its audio again for what the client expects."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

from macaw.engine import Expectation, Guide, Pass, Variant
from macaw_whisper.model import Model
from macaw_whisper.network import Decoded


def expected_passes(
    model: Model,
    expect: Expectation,
    decoded: Decoded,
    done: Pass,
    with_work: Callable[[Pass], Pass],
) -> dict[Variant, Callable[[], Pass]]:
    def with_fields(**fields: Any) -> Pass:
        return with_work(replace(done, result=replace(done.result, **fields)))

    if isinstance(expect, Guide) and (search := decoded.readings):
        guide, encode = expect, model.vocabulary.encode
        return {
            "readings": lambda: with_fields(readings=search(guide, ())),
            "prompted_readings": lambda: with_fields(readings=search(guide, encode(guide.prompt))),
        }
    if expect and isinstance(expect, tuple) and (score := decoded.match):
        phrases = expect

        def scored() -> Pass:
            match, confidence = score(model.answers(phrases))
            return with_fields(match=match, match_confidence=confidence)

        return {"answers": scored}
    return {}
