"""Text that was not saved as Unicode. Only its language tells how to read it."""

import re
from functools import partial
from pathlib import Path

from macaw.errors import InvalidInputError
from macaw.text.files import read_text
from macaw.text.languages import parse_language, parse_script

MAX_BYTES = 1 << 30  # Common Voice's longest list is a few hundred megabytes.
_LANGUAGES = {
    "cp874": "th",
    "cp932": "ja",
    "cp949": "ko",
    "cp1250": "bs cs hr hu pl ro sk sl sq",
    "cp1251": "be bg kk mk mn ru sr uk",
    "cp1253": "el",
    "cp1254": "az tr",
    "cp1255": "he yi",
    "cp1256": "ar fa ur",
    "cp1257": "et lt lv",
    "cp1258": "vi",
    "gb18030": "zh yue",
}
_BY_LANGUAGE = {code: page for page, codes in _LANGUAGES.items() for code in codes.split()}
_BY_SCRIPT = {"Hant": "cp950", "Latn": "cp1250"}
# Western text has an accented letter here and there. Other scripts give runs of these bytes.
_NOT_WESTERN = re.compile(rb"[\xa1-\xff]{5}|(?:[\x81-\x83][\x40-\xfc]){2}")


def read_saved_text(path: Path, language_tag: str | None) -> str:
    return read_text(path, MAX_BYTES, partial(_decode, path, language_tag))


def _decode(path: Path, language_tag: str | None, data: bytes) -> str:
    language, script = parse_language(language_tag), parse_script(language_tag)
    if page := _BY_SCRIPT.get(script or "") or _BY_LANGUAGE.get(language or ""):
        return data.decode(page)
    if _NOT_WESTERN.search(data):
        raise InvalidInputError(
            f"{path}: is in an older encoding: save it as UTF-8, or give its --language"
        )
    # On a Mac these bytes are é, ü, ä and the like; on Windows they hardly stand in a word.
    is_mac = re.search(rb"[A-Za-z][\x80-\x84\x86-\x89\x8d-\x90\x9d\x9f][a-z]", data) or (
        re.search(rb"[a-z][\x8a\x8e]", data) and not re.search(rb"[\xe0-\xff]", data)
    )
    return data.decode("mac_roman" if is_mac else "cp1252")
