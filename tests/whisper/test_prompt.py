import numpy as np

from macaw.engine import Request
from macaw_whisper.decoding.prompt import BUDGET_TOKENS, CONTEXT_TOKENS, hints_for

TERMS = tuple(f"term{number}" for number in range(400))


def hints(vocabulary, hot_words=(), language="en", **fields):
    return hints_for(Request(np.zeros(1, "float32"), **fields), hot_words, language, vocabulary)


def test_hot_words_and_the_prompt_share_one_budget_and_say_what_is_cut(vocabulary):
    found = hints(vocabulary, TERMS, prompt=" ".join(TERMS) + " end", context="said before")
    text = vocabulary.decode(found.given)
    assert len(found.given + found.context) <= BUDGET_TOKENS
    assert text.startswith(" term0, term1,")
    assert text.endswith("term399 end")
    assert [notice.code for notice in found.warnings] == ["hot_words_trimmed", "prompt_trimmed"]
    assert f"first {text.count(',')} of 400" in found.warnings[0].message


def test_context_keeps_its_end_within_its_own_cap(vocabulary):
    found = hints(vocabulary, TERMS[:2], prompt="Hello.", context="word " * 100 + "last")
    assert len(found.context) == CONTEXT_TOKENS
    assert vocabulary.decode(found.context).endswith("word last")
    assert not found.warnings


def test_a_script_is_hinted_only_for_its_language(vocabulary):
    assert "這" in vocabulary.decode(hints(vocabulary, language="zh", script="Hant").script)
    assert "这" in vocabulary.decode(hints(vocabulary, language="zh", script="Hans").script)
    assert not hints(vocabulary, language="en", script="Hant").script
    assert not hints(vocabulary, language="zh", script="Hant", task="translate").script
