"""Text to tokens and back, and the special tokens that steer Whisper."""

import json
import re
import unicodedata
from collections.abc import Iterable
from functools import lru_cache
from pathlib import Path

from tokenizers import Tokenizer

# Byte-level BPE writes the printable bytes as themselves and the rest as U+0100 onwards.
_PRINTABLE = [*range(33, 127), *range(161, 173), *range(174, 256)]
_BYTE_OF = {chr(byte): byte for byte in _PRINTABLE} | {
    chr(256 + index): byte for index, byte in enumerate(sorted({*range(256)} - {*_PRINTABLE}))
}
_CHAR_OF = {byte: char for char, byte in _BYTE_OF.items()}
_LONGEST_TOKEN_BYTES = 16
_ENGLISH_ONLY_END = 50256
PINNED_LANGUAGE = "pinned_language"


class Vocabulary:
    def __init__(self, folder: Path) -> None:
        self._tokenizer = Tokenizer.from_file(str(folder / "tokenizer.json"))
        self._tokenizer.encode_special_tokens = True  # "<|endoftext|>" in a prompt is just text
        self.utf8 = lru_cache(maxsize=None)(self._utf8)
        self.is_word = lru_cache(maxsize=None)(self._is_word)
        self.end = self._special("endoftext")
        self.start = self._special("startoftranscript")
        self.previous = self._special("startofprev")
        self.no_timestamps = self._special("notimestamps")
        self.no_speech = self.no_timestamps - 1
        self.multilingual = self.end != _ENGLISH_ONLY_END
        self.languages: dict[str, int] = {
            self._spelling(token)[2:-2]: token
            for token in range(self.start + 1, self._special("translate"))
            if self.multilingual or token == self.start + 1
        }
        settings = json.loads((folder / "config.json").read_bytes())
        self.pinned_language: str | None = settings.get(PINNED_LANGUAGE)
        """What a fine-tuned model hears unless a request says otherwise."""
        self.suppressed = {id_ for id_ in settings.get("suppress_ids") or () if id_ < self.end}
        """Brackets, music notes and the like, with which Whisper writes annotations."""

    def encode(self, text: str) -> list[int]:
        text = " ".join(text.encode(errors="ignore").decode().split())
        if not text:
            return []
        ids = self._tokenizer.encode(f" {text}", add_special_tokens=False).ids
        return [token for token in ids if token < self.end]

    def _utf8(self, token: int) -> bytes:
        return bytes(_BYTE_OF[char] for char in self._spelling(token))

    def _is_word(self, token: int) -> bool:
        """Whether it holds a letter, a digit, or part of a character: not just punctuation."""
        return token < self.end and any(map(_is_letter, self.utf8(token).decode(errors="replace")))

    def continues_word(self, token: int) -> bool:
        return token < self.end and _is_letter(self.utf8(token).decode(errors="replace")[0])

    def first_token(self, utf8: bytes) -> int:
        """The longest token that these bytes start with."""
        spelling = "".join(_CHAR_OF[byte] for byte in utf8[:_LONGEST_TOKEN_BYTES])
        tokens = (
            self._tokenizer.token_to_id(spelling[:end]) for end in range(len(spelling), 0, -1)
        )
        return int(next(token for token in tokens if token is not None and token < self.end))

    def tokens_of(self, utf8: bytes) -> list[int]:
        """Tokens that give exactly these bytes."""
        ids = []
        while utf8:
            ids.append(self.first_token(utf8))
            utf8 = utf8[len(self.utf8(ids[-1])) :]
        return ids

    def decode(self, ids: Iterable[int]) -> str:
        return b"".join(map(self.utf8, ids)).decode(errors="ignore")

    def capitalised_words(self) -> list[str]:
        """Those of four letters or more that are one token. Most are names."""
        spellings = map(self._spelling, range(self.end))
        return [each[1:] for each in spellings if re.fullmatch("\u0120[A-Z][a-z]{3,}", each)]

    def instruction(self, language: str, task: str) -> list[int]:
        if not self.multilingual:
            return [self.start, self.no_timestamps]
        return [self.start, self.languages[language], self._special(task), self.no_timestamps]

    def _spelling(self, token: int) -> str:
        return self._tokenizer.id_to_token(token) or ""

    def _special(self, name: str) -> int:
        token: int | None = self._tokenizer.token_to_id(f"<|{name}|>")
        if token is None:
            raise ValueError(f"tokenizer.json is not Whisper's: it has no <|{name}|>")
        return token


def _is_letter(char: str) -> bool:
    return char == "\ufffd" or unicodedata.category(char)[0] in "LMN"
