"""What the decoder is told was said before the audio, within one budget of tokens."""

from collections.abc import Sequence
from dataclasses import dataclass

from macaw.engine import Notice, Request
from macaw_whisper.vocabulary import Vocabulary

# Of the decoder's 448 positions, this leaves 283 for the text.
BUDGET_TOKENS = 160
CONTEXT_TOKENS = 32
_SHORT_TERMS = 24
_SHORT_BYTES = 240
# Whisper goes on in the script of what came before.
_SCRIPT_SAMPLES = {
    ("zh", "Hans"): "这是一段录音，请听他们说话。",  # noqa: RUF001
    ("zh", "Hant"): "這是一段錄音，請聽他們說話。",  # noqa: RUF001
    ("sr", "Cyrl"): "Ово је снимак, па да чујемо шта кажу.",  # noqa: RUF001
    ("sr", "Latn"): "Ovo je snimak, pa da čujemo šta kažu.",
}


@dataclass(frozen=True)
class Hints:
    script: list[int]
    given: list[int]
    """The client's hot words and prompt."""
    context: list[int]
    warnings: tuple[Notice, ...]


def hints_for(
    request: Request, hot_words: tuple[str, ...], language: str, vocabulary: Vocabulary
) -> Hints:
    """Hot words are kept whole, from the first on; the prompt and the context keep their ends.

    Hot words and the prompt are each sure of half the budget, and the context gets what is left.
    """
    written = (language.replace("yue", "zh"), request.script or "")
    sample = _SCRIPT_SAMPLES.get(written, "") if request.task == "transcribe" else ""
    script = vocabulary.encode(sample)
    budget, prompt = BUDGET_TOKENS - len(script), vocabulary.encode(request.prompt)
    given, kept_count = _first_terms(hot_words, budget - min(len(prompt), budget // 2), vocabulary)
    kept_prompt = _ending(prompt, budget - len(given), vocabulary)
    given += kept_prompt
    room = min(CONTEXT_TOKENS, budget - len(given))
    warnings = []
    if kept_count < len(hot_words):
        message = (
            f"only the first {kept_count} of {len(hot_words)} hot words fit the model's prompt"
        )
        warnings.append(Notice("hot_words_trimmed", message))
    if len(kept_prompt) < len(prompt):
        message = f"only the last {len(kept_prompt)} of the prompt's {len(prompt)} tokens are used"
        warnings.append(Notice("prompt_trimmed", message))
    # Whisper would translate the audio into the language of its context.
    is_usable = request.context_language in (None, language)
    context = vocabulary.encode(request.context) if is_usable else []
    return Hints(script, given, _ending(context, room, vocabulary), tuple(warnings))


def is_short_list(terms: Sequence[str]) -> bool:
    """One that a prompt holds with room to spare."""
    return len(terms) <= _SHORT_TERMS and len(", ".join(terms).encode()) <= _SHORT_BYTES


def listed(terms: Sequence[str], vocabulary: Vocabulary) -> list[int]:
    return _first_terms(terms, BUDGET_TOKENS // 2, vocabulary)[0]


def with_hints(prompt: Sequence[int], hints: Sequence[int], vocabulary: Vocabulary) -> list[int]:
    """The hints come last of what was said before. Older ones give way to them."""
    start = prompt.index(vocabulary.start)
    before = [*prompt[1:start], *hints][-BUDGET_TOKENS:]
    return [*([vocabulary.previous, *before] if before else ()), *prompt[start:]]


def _first_terms(terms: Sequence[str], room: int, vocabulary: Vocabulary) -> tuple[list[int], int]:
    ids: list[int] = []
    for count, term in enumerate(terms):
        # After a comma Whisper would go on in lower case.
        more = vocabulary.encode(term + ("," if count + 1 < len(terms) else "."))
        if len(ids) + len(more) > room:
            return ids, count
        ids += more
    return ids, len(terms)


def _ending(ids: list[int], room: int, vocabulary: Vocabulary) -> list[int]:
    """The last tokens that fit, from the start of a word where the script has spaces."""
    if len(ids) <= room:
        return ids
    ids = ids[len(ids) - room :]
    starts = (index for index, token in enumerate(ids[:8]) if vocabulary.utf8(token)[:1] == b" ")
    return ids[next(starts, 0) :]
