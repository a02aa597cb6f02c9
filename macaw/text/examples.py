"""Example sentences: text like that which will be said."""

import json
from collections.abc import Sequence
from functools import cached_property
from itertools import groupby
from pathlib import Path
from typing import TYPE_CHECKING

from macaw.errors import InvalidInputError, TooLargeError
from macaw.text.files import read_text
from macaw.text.lists import split_lines
from macaw.text.phrases import PhraseList
from macaw.text.script.reader import read_script

if TYPE_CHECKING:
    from macaw.text.ngrams import NgramModel

MAX_SENTENCES = 10_000
MAX_CHARS = 1_000_000
MAX_FILE_SENTENCES = 100_000
MAX_FILE_BYTES = 16 << 20


class Examples(PhraseList):
    """Doubles stay in the list, because they say how common a sentence is."""

    @cached_property
    def ngrams(self) -> "NgramModel":
        """Built on first use. It then goes wherever the list is sent."""
        from macaw.text.ngrams import NgramModel  # NumPy would slow the command line's start.

        return NgramModel(self)


def parse_examples(value: object) -> Examples:
    """The examples of a request: a list of sentences, or a text with one on each line."""
    if isinstance(value, str):
        _check_size([value])
        value = split_lines(value, "examples")
    if not isinstance(value, list | tuple) or not all(isinstance(each, str) for each in value):
        raise InvalidInputError("examples must be a list of sentences", "invalid_value", "examples")
    _check_size(value)
    return Examples(filter(None, map(str.strip, value)))


def read_examples(path: Path, language_tag: str | None = None) -> Examples:
    text = read_text(path, language_tag, MAX_FILE_BYTES)
    if "-->" in text and (script := read_script(text)).subtitles:  # Each cue is a sentence.
        cues = groupby(script.lines, lambda line: line.block)
        text = json.dumps([" ".join(line.text for line in lines) for _, lines in cues])
    examples = Examples(split_lines(text, str(path), max_entries=len(text)))
    if len(examples) > MAX_FILE_SENTENCES:
        limit = f"the limit is {MAX_FILE_SENTENCES:,}"
        raise TooLargeError(f"{path}: has {len(examples):,} sentences, and {limit}")
    return examples


def _check_size(sentences: Sequence[str]) -> None:
    if len(sentences) > MAX_SENTENCES:
        size, limit = f"{len(sentences):,} sentences", MAX_SENTENCES
    elif (chars := sum(map(len, sentences))) > MAX_CHARS:
        size, limit = f"{chars:,} characters", MAX_CHARS
    else:
        return
    message = f"examples has {size}, and the limit is {limit:,}"
    raise TooLargeError(f"{message}; the server's MACAW_EXAMPLES_FILE takes more", param="examples")
