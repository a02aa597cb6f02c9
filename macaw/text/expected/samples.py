"""A few of a grammar's sentences, and its phrases, with which a model can be prompted."""

import random
from collections.abc import Iterator
from itertools import islice

from macaw.text.expected.nodes import Choice, Node, NumberRange, Permutation, Sequence, Words

_SAMPLE_COUNT = 40
_MAX_PARTS = 80
_MAX_CHARS = 150


def sample_text(root: Node) -> str:
    """Short, and with as many different words as can be. It is the same every time."""
    rng = random.Random(0)
    drawn = (list(islice(_parts(root, rng), _MAX_PARTS)) for _ in range(_SAMPLE_COUNT))
    samples = ["".join(map(str, parts)).split() for parts in drawn if None not in parts]
    text, seen = "", set[str]()
    while fitting := [
        s for s in samples if set(s) - seen and len(text) + len(" ".join(s)) < _MAX_CHARS
    ]:
        # Long words are the rare ones, of which a model most needs reminding.
        words = max(fitting, key=lambda s: sum(len(w) ** 2 for w in set(s) - seen) / (len(s) + 4))
        sentence = " ".join(words)
        text += f" {sentence[:1].upper()}{sentence[1:]}."
        seen.update(words)
    return text.strip()


def phrases_of(root: Node) -> list[str]:
    """Each word of the templates, and each entry of the lists."""
    found, seen, stack = dict[str, None](), set[int](), [root]
    while stack:
        if id(node := stack.pop()) in seen:
            continue
        seen.add(id(node))
        if isinstance(node, Words):
            found |= dict.fromkeys(each.text.strip() for each in node.entries)
        elif isinstance(node, Sequence | Choice | Permutation):
            stack += node.items
    return list(filter(None, found))


def _parts(node: Node, rng: random.Random) -> Iterator[str | None]:
    """None stands for a list with nothing to say."""
    match node:
        case Words(entries):
            yield rng.choice(entries).text if entries else None
        case NumberRange():
            yield str(rng.randrange(node.first, min(node.last, node.first + 100) + 1, node.step))
        case Choice(items):
            yield from _parts(rng.choice(items), rng) if items else [None]
        case Sequence(items) | Permutation(items):
            for item in items:
                yield from _parts(item, rng)
