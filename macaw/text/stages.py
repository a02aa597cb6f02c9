"""The chain of stages that every transcript passes: redact, rewrite, and redact again.

Dialects, subtitles and logs see only what comes out. Secrets are found first in the words as they
were heard, so that no rewriting can disguise one, and then in whatever the rewriting made.
"""

from collections.abc import Callable, Iterable, Iterator, Sequence, Set
from copy import deepcopy
from dataclasses import replace
from itertools import takewhile
from typing import NamedTuple

from macaw.errors import InvalidInputError
from macaw.text import chinese
from macaw.text.edits import Edit, editable_text, edited, single_words
from macaw.text.expected.worded import read_worded
from macaw.text.formatting.values import VALUE_TYPES, find_numerals, find_values, number_languages
from macaw.text.numbers import digits_in
from macaw.text.options import CHINESE_SCRIPTS, TextOptions, redacted_kinds
from macaw.text.phrases import match_in_text
from macaw.text.redaction.redactor import TAG, Redactor
from macaw.text.replacing import PROFANITY, find_phrases
from macaw.text.spacing import split_words
from macaw.text.transcript import Notice, Segment, Transcript
from macaw.text.unsettled import unsettled_from
from macaw.text.words import Word, estimate_words, text_of, tokens_of

_NAMES_STAY = Notice("names_not_redacted", "redact=pii leaves personal names and addresses")
# A file's match is its first, and reading hours of text would hold up the event loop.
_MAX_SEARCHED_CHARS = 5000


class Stage(NamedTuple):
    find: Callable[[str], Iterable[Edit]]
    keeps_tokens: bool = False
    """Only if it hides nothing, for a word's tokens spell what was heard."""
    sees: Set[str] = frozenset()
    """The types of earlier stages' entities that it may change."""


class TextChain:
    """For one session or file, since redaction goes on from turn to turn."""

    def __init__(self) -> None:
        self.redactor = Redactor()

    def apply(self, transcript: Transcript, options: TextOptions) -> Transcript:
        """Its segments must follow those of the last call."""
        if not options.changes_text:
            return transcript
        segments = tuple(self._segment(each, options) for each in transcript.segments)
        languages = dict.fromkeys(each.language for each in transcript.segments if each.words)
        warnings = (notice for each in languages for notice in language_warnings(options, each))
        written = replace(transcript, segments=segments, warnings=(*transcript.warnings, *warnings))
        return with_safe_match(written, options)

    def preview(self, transcript: Transcript, options: TextOptions) -> Transcript:
        """For text that may yet change, and so must not be remembered."""
        return deepcopy(self).apply(transcript, options) if options.changes_text else transcript

    def partial(self, heard: Segment, stable_text: str, options: TextOptions) -> tuple[str, str]:
        """The text to show, and the start of it that later words are not expected to change."""
        if options.redact and heard.language != "en":
            return "", ""
        words, stable = (
            self._preview_text(heard, each, options) for each in (heard.text, stable_text)
        )
        text = _settled(words, options) if options.redact else text_of(words)
        stable_words = split_words(_settled(stable, options))
        # The last words may be the start of a phrase that is to be replaced.
        held_count = max((phrase.count(" ") for phrase in options.replace), default=0)
        pairs = zip(stable_words[: -held_count or None], split_words(text), strict=False)
        return text, "".join(word for word, _ in takewhile(lambda p: p[0] == p[1], pairs)).strip()

    def _preview_text(self, heard: Segment, text: str, options: TextOptions) -> Sequence[Word]:
        words = tuple(estimate_words(text, [(heard.start_s, heard.end_s)], 0))
        return deepcopy(self)._segment(replace(heard, words=words), options).words

    def _segment(self, segment: Segment, options: TextOptions) -> Segment:
        words, tokens = tuple(single_words(segment.words)), segment.tokens
        for find, keeps_tokens, sees in list(self._stages(segment, options)):
            if edits := list(find(editable_text(words, sees))):
                words = tuple(edited(words, edits, keeps_tokens))
                tokens = tokens if keeps_tokens else tokens_of(words)
        return replace(segment, text=text_of(words), words=words, tokens=tokens)

    def _stages(self, segment: Segment, options: TextOptions) -> Iterator[Stage]:
        language, script, region = segment.language, options.script, options.region
        kinds, span_s = redacted_kinds(options.redact), (segment.start_s, segment.end_s)
        if kinds and language != "en":
            yield Stage(lambda text: self.redactor.mask_whole(text, segment.end_s))
            return
        if kinds:
            yield Stage(lambda text: self.redactor.find(text, kinds, *span_s))
        if script in CHINESE_SCRIPTS and language in ("zh", "yue") and chinese.can_convert():
            yield Stage(lambda text: chinese.find_other_script(text, script, region), True)
        if options.replace:
            yield Stage(lambda text: find_phrases(text, options.replace))
        if options.profanity_filter and language == "en":
            yield Stage(lambda text: find_phrases(text, PROFANITY))
        if options.smart_format and language in number_languages():
            yield Stage(lambda text: find_values(text, language, region), True)
        if options.numerals and language in number_languages():
            yield Stage(lambda text: find_numerals(text, language), True)
        if kinds and options.rewrites_words:
            again = self.redactor.fork()
            # "42 dollars" has passed as an amount, which "$42" might not.
            sees = VALUE_TYPES if "numbers" in kinds else VALUE_TYPES - {"money"}
            yield Stage(lambda text: again.find(text, kinds, *span_s), sees=sees)


def check_languages(
    options: TextOptions, named: Sequence[str], of_model: Sequence[str] = ()
) -> tuple[Notice, ...]:
    """Refuses `redact` in a named language that lacks it. Returns what else will be left undone."""
    notices = [_NAMES_STAY] if "pii" in options.redact else []
    if options.script in CHINESE_SCRIPTS and not chinese.can_convert():
        message = "the script is only a hint to the model, unless the extra `chinese` is installed"
        notices.append(Notice("script_not_converted", message))
    for language in named or (() if "en" in of_model else of_model[:1]):
        if options.redact and language != "en":
            message = f"redact works only in English, and the language is {language!r}"
            raise InvalidInputError(message, "unsupported_language", "redact")
        notices += language_warnings(options, language)
    return tuple({notice.code: notice for notice in notices}.values())


def language_warnings(options: TextOptions, language: str | None) -> Iterator[Notice]:
    name = repr(language) if language else "an unknown language; name it with `language`"
    if options.redact and language != "en":
        yield Notice("turn_masked", f"speech was masked whole, as redact does not work in {name}")
    if (options.smart_format or options.numerals) and language not in number_languages():
        yield Notice("not_formatted", f"numbers are left as they were heard in {name}")
    if options.profanity_filter and language != "en":
        yield Notice("profanity_not_filtered", f"profanity_filter has no words for {name}")


def with_safe_match(transcript: Transcript, options: TextOptions) -> Transcript:
    """Under `redact`, a match may tell nothing that the text no longer does."""
    if not (options.redact and (match := transcript.match)):
        return transcript
    visible = editable_text(transcript.words, VALUE_TYPES)
    has_tags = any(word.entity and word.entity.type == TAG for word in transcript.words)
    if "@" in match and "email" in redacted_kinds(options.redact):
        return transcript.with_match(None)  # The search may find one that the text has garbled.
    is_harmless = not has_tags and (
        digits_in(match) in digits_in(visible) or _is_written_value(match, visible, options.region)
    )
    is_safe = is_harmless or match_in_text(visible, (match,))
    return transcript if is_safe else transcript.with_match(None)


def _is_written_value(match: str, text: str, region: str | None) -> bool:
    """A date's or an amount's value has other figures than its words, but tells no more."""
    start = text[:_MAX_SEARCHED_CHARS]
    return any(match in read_worded(start, kind, region) for kind in ("date", "time", "money"))


def check_reveal_match(server_redact: Sequence[str]) -> None:
    if server_redact:
        message = "reveal_match is forbidden where the server or the key sets redact (MACAW_REDACT)"
        raise InvalidInputError(message, "invalid_value", "reveal_match")


def _settled(words: Sequence[Word], options: TextOptions) -> str:
    holds_emails = "email" in redacted_kinds(options.redact)
    end = unsettled_from(editable_text(words, VALUE_TYPES), holds_emails)
    return "".join(word.text for word in words)[:end].rstrip("$£€(+ ").strip()
