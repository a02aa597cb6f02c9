"""Language codes as clients write them, and the English names that OpenAI's API answers with."""

import re
from collections.abc import Iterable, Sequence
from typing import Any

from macaw.errors import InvalidInputError

_TABLE = """
af afrikaans, am amharic, ar arabic, as assamese, az azerbaijani, ba bashkir, be belarusian,
bg bulgarian, bn bengali, bo tibetan, br breton, bs bosnian, ca catalan, cs czech, cy welsh,
da danish, de german, el greek, en english, es spanish, et estonian, eu basque, fa persian,
fi finnish, fo faroese, fr french, gl galician, gu gujarati, ha hausa, haw hawaiian, he hebrew,
hi hindi, hr croatian, ht haitian creole, hu hungarian, hy armenian, id indonesian, is icelandic,
it italian, ja japanese, jw javanese, ka georgian, kk kazakh, km khmer, kn kannada, ko korean,
la latin, lb luxembourgish, ln lingala, lo lao, lt lithuanian, lv latvian, mg malagasy, mi maori,
mk macedonian, ml malayalam, mn mongolian, mr marathi, ms malay, mt maltese, my myanmar,
ne nepali, nl dutch, nn nynorsk, no norwegian, oc occitan, pa punjabi, pl polish, ps pashto,
pt portuguese, ro romanian, ru russian, sa sanskrit, sd sindhi, si sinhala, sk slovak,
sl slovenian, sn shona, so somali, sq albanian, sr serbian, su sundanese, sv swedish, sw swahili,
ta tamil, te telugu, tg tajik, th thai, tk turkmen, tl tagalog, tr turkish, tt tatar,
uk ukrainian, ur urdu, uz uzbek, vi vietnamese, yi yiddish, yo yoruba, yue cantonese, zh chinese
"""
LANGUAGES = dict(entry.strip().split(" ", 1) for entry in _TABLE.split(","))
# Locale tags that browsers and phone systems send for a language known here by another code.
_SYNONYMS = {"cmn": "zh", "fil": "tl", "in": "id", "iw": "he", "jv": "jw", "nb": "no"}
# Whisper's further names, which fine-tuned checkpoints use.
_OTHER_NAMES = {
    "burmese": "my",
    "castilian": "es",
    "flemish": "nl",
    "haitian": "ht",
    "letzeburgesch": "lb",
    "mandarin": "zh",
    "moldavian": "ro",
    "moldovan": "ro",
    "panjabi": "pa",
    "pushto": "ps",
    "sinhalese": "si",
    "valencian": "ca",
}
_CODES = {name: code for code, name in LANGUAGES.items()} | _SYNONYMS | _OTHER_NAMES
_CHINESE_SCRIPTS = dict.fromkeys(("hans", "cn", "sg", "my"), "Hans") | dict.fromkeys(
    ("hant", "tw", "hk", "mo"), "Hant"
)
_SCRIPTS = {"zh": _CHINESE_SCRIPTS, "yue": _CHINESE_SCRIPTS, "sr": {"cyrl": "Cyrl", "latn": "Latn"}}


def parse_language(text: str | None) -> str | None:
    """`en`, `EN`, `en-US`, `en_US` and `English` give `en`; empty and `auto` give None: detect."""
    tag = (text or "").strip().lower()
    if tag in ("", "auto"):
        return None
    primary = re.split("[-_]", tag, maxsplit=1)[0]
    code = _CODES.get(primary, primary)
    if code not in LANGUAGES:
        raise InvalidInputError(
            f"unknown language {tag[:40]!r}: give an ISO 639-1 code such as 'en', or 'auto'",
            "invalid_language",
            "language",
        )
    return code


def parse_languages(tags: Iterable[str | None]) -> tuple[str, ...]:
    return tuple(dict.fromkeys(filter(None, map(parse_language, tags))))


def parse_script(text: str | None) -> str | None:
    """The script that a tag asks for, by name or by region: `zh-TW` and `zh-Hant` give `Hant`."""
    _, *subtags = re.split("[-_]", (text or "").strip().lower())
    scripts = _SCRIPTS.get(parse_language(text) or "", {})
    return next((scripts[subtag] for subtag in subtags if subtag in scripts), None)


def parse_region(text: str | None) -> str | None:
    """`en-GB` gives `GB`."""
    _, *subtags = re.split("[-_]", (text or "").strip().upper())
    region = next((each for each in subtags if re.fullmatch("[A-Z]{2}", each)), None)
    return "GB" if region == "UK" else region


def subtags_of(tags: Sequence[str | None]) -> dict[str, Any]:
    """The first script and the first region that any of the tags has."""
    readers = {"script": parse_script, "region": parse_region}
    return {name: next(filter(None, map(read, tags)), None) for name, read in readers.items()}


def language_name(code: str) -> str:
    return LANGUAGES.get(code, code)
