"""Files of hot words as people save them, for Python's reader and the page's alike."""

NAMES = ["Xavier", "New York"]
ACCENTED = ["Müller", "Ångström", "São Paulo", "l\u2019été", "Øresund", "Peña", "città", "5 m³"]

READ = [
    *((f"{mark}Xavier\n{mark}New York".encode(), NAMES) for mark in ("- ", "• ", "•\t", "  * ")),
    (b"*", ["*"]),
    (b"1. Xavier\n2)\tNew York", NAMES),
    ("\u200fXavier\u200e\n\u202bNew York\u202c\n\u2067\u2069".encode(), NAMES),
    ('1. FC Köln\n-5 C\nC++\n"- dash"'.encode(), ["1. FC Köln", "-5 C", "C++", "- dash"]),
    (b'{"hot_words": ["Xavier", "New York"]}', NAMES),
    (b"['Xavier', 'New York']", NAMES),
    (b"[Xavier, New York]\n", NAMES),
    (b'["Xavier", 747]', ["Xavier", "747"]),
    ("Иванов\nDvořák\n".encode() + "Müller\n".encode("cp1252"), ["Иванов", "Dvořák", "Müller"]),
    ("Zoë\n".encode("utf-8-sig") + "Müller".encode("cp1252"), ["Zoë", "Müller"]),
    ("\n".join(ACCENTED).encode("cp1252"), ACCENTED),
    ("café\rMüller".encode("mac_roman"), ["café", "Müller"]),
]

OLDER_ENCODINGS = [
    ("Иванов", "cp1251", "ru"),
    ("Ян", "cp1251", "uk"),
    ("Dvořák", "cp1250", "cs"),
    ("Wałęsa", "cp1250", "pl"),
    ("město", "cp1250", "cs"),
    ("Y\u0131lmaz", "cp1254", "tr"),
    ("Guðrún", "cp1252", "is"),
    ("张伟", "gbk", "zh"),
    ("臺灣", "cp950", "zh-TW"),
    ("東京", "cp932", "ja"),
    ("서울", "cp949", "ko"),
    ("Αθήνα", "cp1253", "el"),
    ("שלום", "cp1255", "he"),
]

REFUSED = [
    *(
        (f"Macaw\n{term}\n".encode(encoding), "older encoding on line 2: save it as UTF-8")
        for term, encoding, _ in OLDER_ENCODINGS
    ),
    ("Zoë, ".encode() + "Müller".encode("cp1252"), "older encoding on line 1"),
    (rb"{\rtf1\ansi{\fonttbl\f0 Helvetica;}\f0 Xavier\par}", "RTF"),
    (b'{"names": ["Xavier"], "towns": ["New York"]}', "list of strings"),
    (b'[{"word": "Xavier"}]', "list of strings"),
    (b"[null]", "list of strings"),
    (b'["Xavier", null]', "list of strings"),
    (b"['Xavier', \"O'Brien\"]", "not a valid JSON list"),
]
