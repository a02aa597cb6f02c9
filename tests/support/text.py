"""Text through the stages, and the ways in which people say numbers and models write them."""

import re

from hypothesis import strategies as st

from macaw.text.options import TextOptions
from macaw.text.stages import TextChain
from macaw.text.transcript import Segment, Transcript
from macaw.text.words import Token, Word

ONES = ["zero", "one", "two", "three", "four", "five", "six", "seven", "eight", "nine"]
TEENS = [
    "ten",
    "eleven",
    "twelve",
    "thirteen",
    "fourteen",
    "fifteen",
    "sixteen",
    "seventeen",
    "eighteen",
    "nineteen",
]
TENS = ["twenty", "thirty", "forty", "fifty", "sixty", "seventy", "eighty", "ninety"]


def timed_words(text, start_s=0.0, step_s=0.1):
    return tuple(
        Word(word, start_s + at * step_s, start_s + (at + 1) * step_s, 1, (token(word),))
        for at, word in enumerate(re.findall(r" \S+", f" {text}"))
    )


def token(text):
    return Token(0, text.encode(), 0.0)


def heard(text, start_s=0.0, language="en", match=None):
    words = timed_words(text, start_s)
    tokens = tuple(word.tokens[0] for word in words)
    segment = Segment(start_s, start_s + 2, text, words, tokens, language=language)
    return Transcript((segment,), language, match=match)


def written(text, language="en", match=None, **options):
    return TextChain().apply(heard(text, 0, language, match), TextOptions(**options))


def in_words(number, with_and=False):
    if number < 20:
        return [*ONES, *TEENS][number]
    if number < 100:
        return TENS[number // 10 - 2] + (f" {ONES[number % 10]}" if number % 10 else "")
    scales = {10**9: "billion", 10**6: "million", 1000: "thousand", 100: "hundred"}
    scale = next(scale for scale in scales if number >= scale)
    head, rest = divmod(number, scale)
    link = " and " if with_and and rest < 100 else " "
    text = f"{in_words(head, with_and)} {scales[scale]}"
    return text + link + in_words(rest, with_and) if rest else text


@st.composite
def dictated(draw, digits):
    """The digits in parts: figures, names, "oh", pairs and doubles, with stray punctuation."""
    parts, at = [], 0
    while at < len(digits):
        one, two = digits[at], digits[at : at + 2]
        ways = [(one, 1), (ONES[int(one)], 1), (digits[at : at + 4], 4)]
        ways += [("oh", 1)] * (one == "0" and at > 0)
        ways += [(f"double {ONES[int(one)]}", 2)] * (two == one * 2)
        # "Twenty" and then "one" would be 21.
        ways += [(in_words(int(two)), 2)] * (len(two) == 2 and "0" not in two)
        text, count = draw(st.sampled_from(ways))
        parts.append(text + draw(st.sampled_from(["", ",", "."])))
        at += count
    return parts
