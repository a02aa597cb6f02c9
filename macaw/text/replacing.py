"""Finds listed phrases in a text, for `replace` and `profanity_filter`. Phrases are plain text."""

from collections.abc import Iterator, Mapping

import regex

from macaw.text.edits import Edit
from macaw.text.spacing import UNSPACED_SCRIPTS
from macaw.text.words import Entity

_LETTER = rf"[[\p{{L}}\p{{M}}\p{{N}}]--[{UNSPACED_SCRIPTS}]]"
# Anywhere but inside a word. "John's" holds "John", but "can't" does not hold "can".
_BOUNDARY = regex.compile(
    rf"(?V1)(?!\p{{M}})(?:(?<!{_LETTER}['\u2019]?)|(?!{_LETTER}|['\u2019](?!s\b){_LETTER}))"
)
_SWEAR_WORDS = """
arse arsehole arseholes ass asses asshole assholes bastard bastards bitch bitches bitching
bollocks bullshit bullshitting cocksucker cocksuckers cunt cunts damn damned dammit dickhead
dickheads dipshit dumbass fag faggot faggots fuck fucked fucker fuckers fuckin fucking fucks
goddamn goddamned goddammit horseshit jackass motherfucker motherfuckers motherfuckin
motherfucking nigga niggas nigger niggers piss pissed pissing shit shite shithead shithole shits
shitting shitty slut sluts twat twats wank wanker wankers whore whores
"""
PROFANITY = dict.fromkeys(_SWEAR_WORDS.split(), Entity("profanity", "****"))


def find_phrases(text: str, phrases: Mapping[str, Entity | str]) -> Iterator[Edit]:
    """Whole words, the longest phrase first. A phrase in lower case matches any case."""
    text = text.replace("\u2019", "'")
    lengths = sorted(set(map(len, phrases)), reverse=True)
    starts = [match.start() for match in _BOUNDARY.finditer(text)]
    boundaries, position = set(starts), 0
    for start in starts:
        for end in (start + length for length in lengths if start + length in boundaries):
            said = text[start:end]
            new = phrases.get(said, phrases.get(said.lower()))
            if new is None or start < position:
                continue
            position = end + (new == "" and text[end : end + 1] == ",")
            yield Edit(start, position, new)
            break
