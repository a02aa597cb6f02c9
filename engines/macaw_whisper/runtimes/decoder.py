"""Runs the decoder's graphs over a tree of tokens, many nodes in a step."""

import math
import os
from collections.abc import Callable, Sequence
from operator import itemgetter
from pathlib import Path

import numpy as np

from macaw_whisper.decoding.lookahead import Lookahead, TopTokens
from macaw_whisper.decoding.token_tree import Logprobs, Node
from macaw_whisper.dimensions import MAX_TOKENS, Floats
from macaw_whisper.runtimes.session import Session
from macaw_whisper.runtimes.silence import KeysAndValues

# A lone row takes another way through the matrix library, and is rounded differently.
_MIN_ROWS = 2
_SCORED_TOGETHER = 4
# A token this far behind the best needs no exact score.
_RESCORED_SHARE = 1e-4
_SLOTS_AT_A_TIME = 16
_NEVER = -1e9


class Decoder:
    def __init__(self, folder: Path, threads: int, lookahead: Lookahead) -> None:
        self.lookahead = lookahead
        self._embeddings = (folder / "embeddings.f16").open("rb", buffering=0)
        untied = folder / "projection.f16"
        self._projection = untied.open("rb", buffering=0) if untied.exists() else self._embeddings
        self.step = Session(folder / "decoder.onnx", threads)
        self.likeliest = Session(folder / "logits.onnx", threads)
        self.positions: Floats = np.load(folder / "positions.npy")

    def __del__(self) -> None:
        self._embeddings.close()
        self._projection.close()

    def embed(self, tokens: Sequence[int]) -> Floats:
        return self._rows(self._embeddings.fileno(), tokens)

    def projection(self, tokens: Sequence[int]) -> Floats:
        """The rows that turn a state into these tokens' logits."""
        return self._rows(self._projection.fileno(), tokens)

    def _rows(self, file: int, tokens: Sequence[int]) -> Floats:
        """Read from disk as needed: the table would be a quarter of a worker's memory."""
        row_bytes = 2 * self.positions.shape[1]
        rows = b"".join([os.pread(file, row_bytes, token * row_bytes) for token in tokens])
        return np.frombuffer(rows, "<f2").reshape(-1, row_bytes // 2).astype(np.float32)


class _TextCache:
    """The keys and values of tokens, in slots that any branch of the tree may take."""

    def __init__(self, layers: int, heads: int, depth: int) -> None:
        self.keys = np.zeros((layers, heads, depth, 0), np.float32)
        self.values = np.zeros((layers, heads, 0, depth), np.float64)
        self.slots: dict[Node, int] = {}
        self.lineages: dict[Node, list[int]] = {}
        """The slots of a node and all its ancestors."""
        self._free: list[int] = []

    def add(self, nodes: Sequence[Node], keys: Floats, values: Floats) -> None:
        if len(self._free) < len(nodes):
            self._make_room(nodes)
        slots = [self._free.pop() for _ in nodes]
        for node, slot in zip(nodes, slots, strict=True):
            assert node.parent
            self.slots[node] = slot
            self.lineages[node] = [*self.lineages.get(node.parent, ()), slot]
        layers, heads, depth, _ = self.keys.shape
        shape = (layers, heads, -1, depth)
        self.keys[..., slots] = keys.reshape(shape)[:, :, : len(nodes)].swapaxes(2, 3)
        self.values[:, :, slots] = values.reshape(shape)[:, :, : len(nodes)]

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
            self.keys = np.concatenate([self.keys, np.zeros((*self.keys.shape[:3], more), "f4")], 3)
            self.values = np.pad(self.values, ((0, 0), (0, 0), (0, more), (0, 0)))
            self._free += range(size, size + more)


class OnnxTokenTree:
    def __init__(
        self,
        decoder: Decoder,
        memory: Sequence[KeysAndValues],
        heard_positions: int,
        check_cancelled: Callable[[], None],
        takes_guesses: bool = True,
    ) -> None:
        self.root = Node()
        self.search_steps = 0
        """Calls of `predict`. Unlike the runs of the graph, they do not depend on a draft."""
        self._decoder, self.heard_positions = decoder, heard_positions
        self._memory = [(keys.mT, values) for keys, values in memory]
        self._check_cancelled, self._takes_guesses = check_cancelled, takes_guesses
        heads, _, depth = memory[0].values.shape
        self._cache = _TextCache(len(memory), heads, depth)
        self._states: dict[Node, Floats] = {}
        self._attention: dict[Node, Floats] = {}
        self._top: dict[Node, TopTokens] = {}
        self._likeliest: dict[Node, Logprobs] = {}
        self._normalisers: dict[Node, float] = {}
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
        guesses = guesses if self._takes_guesses else ()
        if unscored := [node for node in nodes if node not in self._top]:
            if not guesses and len(unscored) % 2:  # Rows go in pairs, so this one is free.
                guesses = [self._decoder.lookahead.guess_after(unscored[0], self._top)]
            if any(node not in self._states for node in unscored):
                self._step([node for node in (*unscored, *guesses) if node not in self._states])
            ready = [node for node in guesses if node in self._states and node not in self._top]
            count = max(len(unscored) + len(unscored) % 2, _SCORED_TOGETHER)
            self._find_top_tokens([*dict.fromkeys(unscored + ready)][:count])
        return [self._likeliest.get(node) or self._score_exactly(node) for node in nodes]

    def logprobs(self, node: Node, tokens: Sequence[int]) -> Logprobs:
        logits = np.vecdot(self._decoder.projection(tokens), self._states[node])
        return dict(zip(tokens, (logits - self._normalisers[node]).tolist(), strict=True))

    def attention(self, nodes: Sequence[Node]) -> Floats:
        self.state(nodes[-1])
        return np.stack([self._attention[node] for node in nodes], axis=1)

    def _step(self, wanted: Sequence[Node]) -> None:
        self._check_cancelled()
        cache, row_of = self._cache, dict[Node, int]()
        wanted, self._for_next_step = [*wanted, *self._for_next_step], []
        for node in (node for node in wanted if node.position < MAX_TOKENS):
            missing = []
            while node.parent and node not in cache.slots and node not in row_of:
                missing.append(node)
                node = node.parent
            for node in reversed(missing):
                row_of[node] = len(row_of)
        nodes = list(row_of)
        rows = nodes + nodes[: max(0, _MIN_ROWS - len(nodes))]
        slot_count = cache.keys.shape[3]
        mask = np.full((len(rows), slot_count + len(rows)), _NEVER, np.float32)
        for row, node in enumerate(rows):
            assert node.parent
            if node.parent in row_of:
                mask[row] = mask[row_of[node.parent]]
            else:
                mask[row, cache.lineages.get(node.parent, [])] = 0
            mask[row, slot_count + row] = 0
        x = self._decoder.embed([node.token for node in rows])
        x += self._decoder.positions[[node.position for node in rows]]
        layers = zip(cache.keys, cache.values, self._memory, strict=True)
        attended = [part for keys, values, audio in layers for part in (keys, values, *audio)]
        sizes = np.array([slot_count, len(rows)])
        states, attention, keys, values = self._decoder.step(x, mask, sizes, *attended)
        cache.add(nodes, keys, values)
        self._states.update(zip(nodes, states, strict=False))
        heard = attention[..., : self.heard_positions].swapaxes(0, 1)
        self._attention.update(zip(nodes, heard, strict=False))

    def _find_top_tokens(self, nodes: Sequence[Node]) -> None:
        """Scores the whole vocabulary, in 4 bits."""
        states = [self._states[node] for node in nodes]
        shares, tokens = self._decoder.likeliest(np.array(states + states[: len(states) % 2]))
        self._top.update(zip(nodes, map(TopTokens, shares.tolist(), tokens.tolist()), strict=False))

    def _score_exactly(self, node: Node) -> Logprobs:
        shares, tokens = self._top[node]
        count = sum(share > shares[0] * _RESCORED_SHARE for share in shares)
        logits = np.vecdot(self._decoder.projection(tokens[:count]), self._states[node]).tolist()
        peak = max(logits)
        total = sum(math.exp(logit - peak) for logit in logits) / sum(shares[:count])
        normaliser = self._normalisers[node] = peak + math.log(total)
        logprobs = [logit - normaliser for logit in logits]
        logprobs += [math.log(share + 1e-30) for share in shares[count:]]
        ranked = sorted(zip(tokens, logprobs, strict=True), key=itemgetter(1), reverse=True)
        self._likeliest[node] = dict(ranked)
        return self._likeliest[node]
