"""Reads a folder of Home Assistant's sentence files into a grammar for each language."""

import logging
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NamedTuple

from macaw.errors import ConfigurationError, InvalidInputError, MacawError
from macaw.text.expected import nodes
from macaw.text.expected.grammar import Grammar
from macaw.text.expected.saved import parse_saved_grammar
from macaw.text.expected.templates import (
    MAX_VALUE_CHARS,
    Allowance,
    TemplateReader,
    digest_of,
    texts_of,
)
from macaw.text.files import read_text
from macaw.text.languages import parse_language
from macaw.text.lines import one_line

logger = logging.getLogger(__name__)

SETTING = "MACAW_WYOMING_SENTENCES_DIR"
_SUFFIXES = (".yaml", ".yml", ".json")
_MAX_FILE_BYTES = 2 << 20
# Home Assistant's own English templates have some 60,000 characters.
_LIMITS = {"template_chars": 500_000, "list_entries": 100_000, "expanded_words": 1_000_000}
_ANY_LANGUAGE = ""


class _File(NamedTuple):
    path: Path
    language_tag: str
    fields: dict[str, Any]


class Sentences:
    def __init__(self, folder: Path | None) -> None:
        """It raises `ConfigurationError`, with the file and the place in it."""
        files = _read_folder(folder) if folder else []
        self._grammars: dict[str, Grammar] = {}
        for tag in sorted({file.language_tag for file in files if any(_blocks(file))}):
            tags = (tag, parse_language(tag), _ANY_LANGUAGE)
            self._grammars[tag] = _grammar([f for f in files if f.language_tag in tags], tag)
        if folder and not self._grammars:
            raise ConfigurationError(f"{SETTING}: {folder} holds no YAML file with sentences")

    def grammar_for(self, language_tag: str | None) -> Grammar | None:
        """That of the nearest language. A client that names none gets the only one there is."""
        code = parse_language(language_tag)
        alike = [tag for tag in self._grammars if code in (None, parse_language(tag))]
        tags = [_plain_tag(language_tag), *(alike if code or len(alike) == 1 else ())]
        found = (self._grammars.get(tag) for tag in (*tags, _ANY_LANGUAGE))
        return next(filter(None, found), None)


def _read_folder(folder: Path) -> list[_File]:
    if not folder.is_dir():
        raise ConfigurationError(f"{SETTING}: {folder} is not a folder")
    files = []
    for path in sorted(folder.rglob("*")):
        is_hidden = any(part.startswith(".") for part in path.relative_to(folder).parts)
        if path.suffix.lower() in _SUFFIXES and not (is_hidden or path.is_dir()):
            with _naming(path):
                text = read_text(path, max_bytes=_MAX_FILE_BYTES)
                if any(line.strip()[:1] not in ("", "#") for line in text.splitlines()):
                    fields = parse_saved_grammar(text)
                    files.append(_File(path, _language_of(fields, path, folder), fields))
    return files


def _language_of(fields: Mapping[str, Any], path: Path, folder: Path) -> str:
    """The file's own, or else its subfolder's, as in `en/lights.yaml`."""
    if tag := str(fields.get("language") or ""):
        return _plain_tag(tag)
    try:
        return _plain_tag(path.relative_to(folder).parts[0] if path.parent != folder else None)
    except InvalidInputError:
        return _ANY_LANGUAGE


def _plain_tag(tag: str | None) -> str:
    _, dash, subtags = (tag or "").strip().lower().replace("_", "-").partition("-")
    return f"{code}{dash}{subtags}" if (code := parse_language(tag)) else _ANY_LANGUAGE


def _grammar(files: list[_File], language_tag: str) -> Grammar:
    """The files share their lists, rules and skip words, as they do in Home Assistant."""
    lists, rules, skip_words = dict[str, Any](), dict[str, Any](), list[str]()
    defined_in: dict[str, Path] = {}
    digests = []
    for path, _, fields in files:
        with _naming(path):
            digests.append(digest_of(fields))
            for name, values in _section(fields, "lists").items():
                lists[name] = _joined(lists.get(name), values)
            rules |= _section(fields, "expansion_rules")
            skip_words += texts_of(fields.get("skip_words") or [], "skip_words", MAX_VALUE_CHARS)
            for key in ("lists", "expansion_rules"):
                defined_in |= {f"{key}.{name}": path for name in _section(fields, key)}
    allowance, unusable, sentences = Allowance(**_LIMITS), set[str](), list[nodes.Node]()
    readers = [TemplateReader(lists, rules, "", allowance, unusable.add)]
    for file in files:
        for place, block in _blocks(file):
            with _naming(file.path, defined_in):
                reader = readers[0]
                own = [_section(block, key) for key in ("lists", "expansion_rules")]
                if any(own):
                    reader = TemplateReader(
                        lists | own[0], rules | own[1], "", allowance, unusable.add
                    )
                    readers.append(reader)
                sentences += reader.sentences(block.get("sentences"), f"{place}sentences")
    _log_grammar(language_tag, len(sentences), unusable, lists)
    entry_count = _LIMITS["list_entries"] - allowance.list_entries
    size = entry_count + sum(reader.word_count for reader in readers)
    return Grammar(digest_of(digests), nodes.Choice(tuple(sentences)), tuple(skip_words), size)


def _blocks(file: _File) -> Iterator[tuple[str, Mapping[str, Any]]]:
    """Each group of sentences, with its place. They may also stand outside of any intent."""
    if "sentences" in file.fields:
        yield "", {"sentences": file.fields["sentences"]}
    with _naming(file.path):
        intents = _section(file.fields, "intents")
        holders = {f"intents.{name}.": intent for name, intent in intents.items()}
        for place, holder in ({"": file.fields} if "data" in file.fields else holders).items():
            data = holder.get("data") if isinstance(holder, dict) else None
            if not (isinstance(data, list) and all(isinstance(each, dict) for each in data)):
                raise InvalidInputError(f"{place}data must be a list of objects with `sentences`")
            yield from ((f"{place}data[{at}].", block) for at, block in enumerate(data))


def _section(fields: Mapping[str, Any], key: str) -> dict[str, Any]:
    if not isinstance(section := fields.get(key) or {}, dict):
        raise InvalidInputError(f"{key} must be an object")
    return {str(name): value for name, value in section.items()}


def _joined(earlier: object, later: object) -> object:
    """A list gets the values of all files. Anything else, such as a wildcard, is replaced."""
    old, new = (each.get("values") if isinstance(each, dict) else each for each in (earlier, later))
    return old + new if isinstance(old, list) and isinstance(new, list) else later


def _log_grammar(
    language_tag: str, count: int, unusable: set[str], lists: Mapping[str, Any]
) -> None:
    language = language_tag or "any language"
    logger.info("%s has %d sentence templates for %s", SETTING, count, language)
    wildcards = {name for name in unusable if lists.get(name)}
    for names, fault in ((unusable - wildcards, "missing"), (wildcards, "wildcards")):
        if names:
            message = "%s: for %s, these lists are %s, so no sentence with them can match: %s"
            logger.warning(message, SETTING, language, fault, one_line(", ".join(sorted(names))))


@contextmanager
def _naming(path: Path, defined_in: Mapping[str, Path] | None = None) -> Iterator[None]:
    """A fault in a list or a rule shows where it is used, which may be another file."""
    try:
        yield
    except MacawError as error:
        place = ".".join(error.message.split()[0].partition("[")[0].split(".")[:2])
        cause = error.message.removeprefix(f"{path}: ")
        path = (defined_in or {}).get(place, path)
        raise ConfigurationError(f"{SETTING}: {path}: {cause}") from None
