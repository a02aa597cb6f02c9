"""The decoder over one clip: a tree of tokens, many of whose nodes go through in one step."""

from collections.abc import Callable, Sequence

import numpy as np

from macaw.engine import in_batch
from macaw_whisper.decoding.lookahead import Lookahead
from macaw_whisper.decoding.token_tree import Logprobs, Node
from macaw_whisper.dimensions import MAX_TOKENS, Floats
from macaw_whisper.runtimes.decoder import Decoder, Step, Stepped
from macaw_whisper.runtimes.quantizing import QuantizedMemory

_SCORED_TOGETHER = 4
_SLOTS_AT_A_TIME = 16
_NEVER = -1e9


class _TextCache:
    """The keys and values of tokens, in slots that any branch of the tree may take."""

    def __init__(self, layers: int, heads: int, depth: int) -> None:
        self.keys = np.zeros((layers, heads, depth, 0), np.float32)
        self.values = np.zeros((layers, heads, 0, depth), np.float64)
        self.slots: dict[Node, int] = {}
        self.lineages: dict[Node, list[int]] = {}
        """The slots of a node and all its ancestors."""
        self._free: list[int] = []

    def add(self, nodes: Sequence[Node], keys_and_values: Floats) -> None:
        if len(self._free) < len(nodes):
            self._make_room(nodes)
        slots = [self._free.pop() for _ in nodes]
        for node, slot in zip(nodes, slots, strict=True):
            assert node.parent
            self.slots[node] = slot
            self.lineages[node] = [*self.lineages.get(node.parent, ()), slot]
        for slot, (keys, values) in zip(slots, keys_and_values, strict=True):
            self.keys[..., slot], self.values[:, :, slot] = keys, values

    def _make_room(self, nodes: Sequence[Node]) -> None:
        """Every slot costs time in every step, so branches that ended long ago give theirs up."""
        needed = {ancestor for node in nodes for ancestor in node.lineage()}
        oldest = min(node.position for node in nodes) - _SLOTS_AT_A_TIME
        for node in list(self.slots):  # Parents come first, and take their children with them.
            is_orphan = node.position > 0 and node.parent not in self.slots
            if is_orphan or (node not in needed and node.position < oldest):
                self._free.append(self.slots.pop(node))
                del self.lineages[node]
        if (missing := len(nodes) - len(self._free)) > 0:
            more, size = missing + _SLOTS_AT_A_TIME, self.keys.shape[3]
            self.keys = np.pad(self.keys, ((0, 0), (0, 0), (0, 0), (0, more)))
            self.values = np.pad(self.values, ((0, 0), (0, 0), (0, more), (0, 0)))
            self._free += range(size, size + more)


class OnnxTokenTree:
    def __init__(
        self,
        decoder: Decoder,
        memory: Sequence[QuantizedMemory],
        heard_positions: int,
        check_cancelled: Callable[[], None],
        takes_guesses: bool = True,
        lookahead: Lookahead | None = None,
    ) -> None:
        self.root = Node()
        self.search_steps = 0
        """Calls of `predict`. Unlike the runs of the graph, they do not depend on a draft."""
        self._decoder, self._memory, self.heard_positions = decoder, memory, heard_positions
        self._check_cancelled, self._takes_guesses = check_cancelled, takes_guesses
        self._lookahead = lookahead
        heads, _, self._positions, depth = memory[0].values.shape
        self._cache = _TextCache(len(memory), heads, depth)
        self._states: dict[Node, Floats] = {}
        self._attention: dict[Node, Floats] = {}
        self._likeliest: dict[Node, Logprobs] = {}
        self._for_next_step: list[Node] = []

    def add_to_next_step(self, node: Node) -> None:
        """Its state will be wanted, but is not worth a step of its own."""
        self._for_next_step.append(node)

    def state(self, node: Node) -> Floats:
        if node not in self._states:
            self._step([node])
        return self._states[node]

    def predict(self, nodes: Sequence[Node], guesses: Sequence[Node] = ()) -> list[Logprobs]:
        self.search_steps += 1
        if unscored := [node for node in nodes if node not in self._likeliest]:
            if self._lookahead and not guesses:
                guesses = [self._lookahead.guess_after(unscored[0], self._likeliest)]
            guesses = guesses if self._takes_guesses else ()
            if any(node not in self._states for node in unscored):
                self._step([node for node in (*unscored, *guesses) if node not in self._states])
            ready = [n for n in guesses if n in self._states and n not in self._likeliest]
            count = max(len(unscored) + len(unscored) % 2, _SCORED_TOGETHER)  # Rows go in pairs.
            scored = [*dict.fromkeys(unscored + ready)][:count]
            likeliest = in_batch(self._decoder.likeliest, [self._states[node] for node in scored])
            self._likeliest.update(zip(scored, likeliest, strict=True))
        return [self._likeliest[node] for node in nodes]

    def logprobs(self, node: Node, tokens: Sequence[int]) -> Logprobs:
        """Each is measured from the likeliest token."""
        if not tokens:
            return {}
        best, best_logprob = next(iter(self._likeliest[node].items()))
        logits = np.vecdot(self._decoder.projection([best, *tokens]), self._states[node])
        logprobs = np.minimum(logits[1:] - logits[0] + best_logprob, 0)
        return dict(zip(tokens, logprobs.tolist(), strict=True))

    def attention(self, nodes: Sequence[Node]) -> Floats:
        self.state(nodes[-1])
        if len(nodes) == 1:
            return self._attention[nodes[0]][:, None]
        return np.stack([self._attention[node] for node in nodes], axis=1)

    def next_step(self, wanted: Sequence[Node]) -> tuple[list[Node], Step]:
        """The rows that these nodes need: themselves, and their ancestors that are not cached."""
        cache, row_of = self._cache, dict[Node, int]()
        for node in (node for node in wanted if node.position < MAX_TOKENS):
            missing = []
            while node.parent and node not in cache.slots and node not in row_of:
                missing.append(node)
                node = node.parent
            for node in reversed(missing):
                row_of[node] = len(row_of)
        slot_count = cache.keys.shape[3]
        mask = np.full((len(row_of), slot_count + len(row_of)), _NEVER, np.float32)
        for node, row in row_of.items():
            assert node.parent
            if node.parent in row_of:
                mask[row] = mask[row_of[node.parent]]
            else:
                mask[row, cache.lineages.get(node.parent, [])] = 0
            mask[row, slot_count + row] = 0
        x = self._decoder.embed([node.token for node in row_of])
        x += self._decoder.positions[[node.position for node in row_of]]
        layers = zip(cache.keys[:, :, None], cache.values, self._memory, strict=True)
        caches = [part for keys, values, audio in layers for part in (keys, values, *audio)]
        return list(row_of), Step(x, mask, caches, self._positions)

    def _step(self, wanted: Sequence[Node]) -> None:
        self._check_cancelled()
        wanted, self._for_next_step = [*wanted, *self._for_next_step], []
        nodes, step = self.next_step(wanted)
        stepped: Stepped = in_batch(self._decoder.step, step)
        self._cache.add(nodes, stepped.keys_and_values)
        # Copies, or each would keep the results of the whole batch in memory.
        self._states.update(zip(nodes, stepped.states.copy(), strict=True))
        heard = stepped.attention[..., : self.heard_positions].swapaxes(0, 1).copy()
        heard.flags.writeable = False
        self._attention.update(zip(nodes, heard, strict=True))
