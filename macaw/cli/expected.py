"""The flags that make up `expect`."""

from pathlib import Path
from typing import Annotated, Any

import typer

from macaw.cli.options import split_each
from macaw.errors import InvalidInputError
from macaw.text.files import read_text

_MAX_GRAMMAR_BYTES = 4 << 20

ExpectKind = Annotated[
    str | None,
    typer.Option(
        metavar="KIND",
        help="A value to match: digits, number, letters, code, date, time, money, phone, card "
        "or email.",
    ),
]
ExpectLength = Annotated[
    int | None, typer.Option(metavar="NUMBER", help="How many characters the expected value has.")
]
ExpectPattern = Annotated[
    str | None,
    typer.Option(
        metavar="PATTERN", help="The expected code's shape: A for a letter, 9 for a digit."
    ),
]
ExpectGrammar = Annotated[
    Path | None,
    typer.Option(metavar="PATH", help="A JSON or YAML file with sentences and lists to match."),
]
RevealMatch = Annotated[
    bool, typer.Option("--reveal-match", help="With --redact, leave the match unmasked.")
]


def gather_expected(
    answers: list[str] | None,
    kind: str | None = None,
    length: int | None = None,
    pattern: str | None = None,
    grammar: Path | None = None,
) -> Any:
    """As a client writes it. It is checked here, so that a mistake costs no upload."""
    phrases = split_each(answers, "--expect")
    if sum((bool(phrases), kind is not None, grammar is not None)) > 1:
        raise InvalidInputError("give only one of --expect, --expect-kind and --expect-grammar")
    if kind is None and (length is not None or pattern is not None):
        raise InvalidInputError("--expect-length and --expect-pattern need --expect-kind")
    if not phrases and kind is None and grammar is None:
        return ()
    from macaw.text.expected.options import parse_expect, source_of

    if grammar:
        try:
            return source_of(parse_expect(_read_grammar(grammar)))
        except InvalidInputError as error:
            raise InvalidInputError(f"{grammar}: {error.message}") from None
    if kind is not None:
        return source_of(parse_expect({"kind": kind, "length": length, "pattern": pattern}))
    return "digits" if [each.lower() for each in phrases] == ["digits"] else parse_expect(phrases)


def _read_grammar(path: Path) -> dict[str, Any]:
    from macaw.text.expected.saved import parse_saved_grammar

    return parse_saved_grammar(read_text(path, max_bytes=_MAX_GRAMMAR_BYTES))
