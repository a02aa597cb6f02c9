"""Finds the encoding of a text file, however an editor or a shell saved it.

The page's `text-file.js` follows the same rules.
"""

import codecs
import re
from contextlib import suppress

from macaw.text.languages import parse_language, parse_script

# UTF-32 comes first: its little-endian mark begins with UTF-16's.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_LATIN_PAGES = {
    "cp1250": "bs cs hr hu pl ro sk sl sq Latn",
    "cp1252": "fo is",
    "cp1254": "az tr",
    "cp1257": "et lt lv",
    "cp1258": "vi",
}
_OTHER_PAGES = {
    "cp874": "th",
    "cp932": "ja",
    "cp949": "ko",
    "cp950": "Hant",
    "cp1251": "be bg kk mk mn ru sr uk",
    "cp1253": "el",
    "cp1255": "he yi",
    "cp1256": "ar fa ur",
    "gb18030": "zh yue",
}
_PAGE_BY_LANGUAGE_OR_SCRIPT = {
    code: page for page, codes in (_LATIN_PAGES | _OTHER_PAGES).items() for code in codes.split()
}
# French, German, Spanish, Portuguese, Italian and Catalan, Swedish and Finnish, Danish.
_WESTERN_ALPHABETS = "àâæçèéêëîïôùûüÿœ äéöüß áéíñóúü àáâãçéêíóôõú àçèéìíïòóùúü áåäéíöšž åæéø"
_WESTERN_SIGNS = re.compile("[\xa0¡§©ª«\xad®°²\xb4µ·º»¿\u2013\u2014\u2018\u2019“”„•…€™]|(?<=m)³|£$")
_MISPLACED_LETTER = re.compile("[a-z][À-ÞŒŠŸŽ]|[ìù][a-z]")


def decode_text(data: bytes, language_tag: str | None = None, strict: bool = True) -> str:
    """The text, with `\\n` line ends and no byte-order mark, or a ValueError with the cause.

    An older code page is known from the language, or from words that look Western in it. If it
    cannot be told, the text is refused; without `strict`, such letters become U+FFFD instead.
    """
    if data.startswith(b"{\\rtf"):
        raise ValueError("is rich text (RTF); save it as plain text")
    text = None
    if encoding := _wide_encoding(data):
        with suppress(UnicodeDecodeError):
            text = data.decode(encoding)
    elif b"\0" not in data:
        text = _decode_lines(data, language_tag, strict)
    if text is None or "\0" in text:
        raise ValueError("is not a text file; save it as UTF-8")
    # Joined files have marks in the middle; Ctrl-Z is how old Windows tools end a file.
    return text.replace("\ufeff", "").rstrip("\x1a").replace("\r\n", "\n").replace("\r", "\n")


def _wide_encoding(data: bytes) -> str | None:
    """UTF-16 or UTF-32, by its mark, or by the zero that goes with each ASCII character."""
    marked = next((name for mark, name in _MARKS.items() if data.startswith(mark)), None)
    if marked or b"\0" not in data:
        return marked
    rest = data.replace(b"\0", b"").decode(errors="replace")
    if data.count(0) < len(data) / 4 and not re.search("[\x01-\x08\x0e-\x1f\ufffd]", rest):
        return None  # UTF-8 with a few stray zeros.
    return "utf-16-le" if data[1::2].count(0) > data[::2].count(0) else "utf-16-be"


def _decode_lines(data: bytes, language_tag: str | None, strict: bool) -> str:
    """Line by line, because a tool may have added lines in its own encoding to a UTF-8 file."""
    with suppress(UnicodeDecodeError):
        return data.decode()
    lines = data.replace(codecs.BOM_UTF8, b"").splitlines(keepends=True)
    older = {
        at: line for at, line in enumerate(lines) if line.decode(errors="ignore").encode() != line
    }
    page = _code_page(b"".join(older.values()), language_tag)
    # In other scripts, a short line is now and then valid UTF-8 by chance.
    if page in _OTHER_PAGES and 2 * len(older) > sum(not line.isascii() for line in lines):
        older = dict(enumerate(lines))
    texts = [
        line.decode(page if at in older else "utf-8", "replace") for at, line in enumerate(lines)
    ]
    if strict and (unread := [at for at in older if "\ufffd" in texts[at]]):
        hint = "" if language_tag is None else ", or give its --language"
        raise ValueError(f"is in an older encoding on line {unread[0] + 1}: save it as UTF-8{hint}")
    return "".join(texts)


def _code_page(data: bytes, language_tag: str | None) -> str:
    """`ascii` if it cannot be told."""
    pages = _PAGE_BY_LANGUAGE_OR_SCRIPT
    page = pages.get(parse_script(language_tag) or "") or pages.get(
        parse_language(language_tag) or ""
    )
    # A list in another script may yet hold Western names, but then it has ASCII beside the rest.
    if page in _LATIN_PAGES or (page and not re.search(rb"[a-z]{2}", data)):
        return page
    if "\ufffd" not in (windows := data.decode("cp1252", "replace")) and _looks_western(windows):
        return "cp1252"
    is_mac = re.search(rb"[\x80-\x9f]", data) and _looks_western(data.decode("mac_roman"))
    return page or ("mac_roman" if is_mac else "ascii")


def _looks_western(text: str) -> bool:
    """Whether nine in ten of the words with accents could be of a Western European language."""
    words = [word for word in re.findall(r"[A-Za-z\x80-\uffff]+", text) if not word.isascii()]
    return 10 * sum(map(_is_western_word, words)) >= 9 * len(words)


def _is_western_word(word: str) -> bool:
    if re.fullmatch("(?:[^A-Za-z][A-Z]){2,}", word):  # As the pairs of bytes of Big5 look.
        return False
    word = _WESTERN_SIGNS.sub("", word)
    if not re.search("[A-Za-z]", word):
        return len(word) < 2
    accents = set(re.sub("[a-z]", "", word.lower()))
    is_of_one_language = any(map(accents.issubset, _WESTERN_ALPHABETS.split()))
    return is_of_one_language and not _MISPLACED_LETTER.search(word)
