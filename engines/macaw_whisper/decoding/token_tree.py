"""Token sequences that share their beginnings, and what the network predicts after each."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import Protocol

from macaw_whisper.dimensions import Floats

Logprobs = dict[int, float]


@dataclass(eq=False, repr=False, slots=True)
class Node:
    """A token after all its ancestors. A root stands for the empty sequence."""

    token: int = -1
    parent: "Node | None" = None
    position: int = -1
    children: dict[int, "Node"] = field(default_factory=dict)

    def child(self, token: int) -> "Node":
        if token not in self.children:
            self.children[token] = Node(token, self, self.position + 1)
        return self.children[token]

    def path(self, tokens: Iterable[int]) -> list["Node"]:
        """This node, and then one for each of the tokens."""
        nodes = [self]
        for token in tokens:
            nodes.append(nodes[-1].child(token))
        return nodes

    def lineage(self) -> Iterator["Node"]:
        """This node and its ancestors, without the root."""
        node = self
        while node.parent:
            yield node
            node = node.parent


class TokenTree(Protocol):
    """The decoder over one clip. What it says of a node depends on that node's tokens alone."""

    def predict(self, nodes: Sequence[Node], guesses: Sequence[Node] = ()) -> list[Logprobs]:
        """The likeliest tokens after each node, best first.

        `guesses` may be asked for next. They save time, and change no result.
        """

    def logprobs(self, node: Node, tokens: Sequence[int]) -> Logprobs:
        """Of any tokens, after a node that `predict` has seen."""

    def attention(self, nodes: Sequence[Node]) -> Floats:
        """Where the alignment heads looked: [heads, nodes, positions]."""
