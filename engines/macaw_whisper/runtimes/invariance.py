"""Checks on this machine that the ways of saving time leave every bit of the result as it is.

The graphs are built so that no row depends on another, but a matrix library may still round a
row differently when it has company. Text would then depend on load.
"""

import math
import time
from collections.abc import Sequence
from functools import partial

import numpy as np

from macaw_whisper.dimensions import MAX_WINDOWS
from macaw_whisper.runtimes.decoder import Decoder, Step
from macaw_whisper.runtimes.encoder import Encoder
from macaw_whisper.runtimes.quantizing import QuantizedMemory, quantized_memory
from macaw_whisper.runtimes.silence import KeysAndValues, Silence
from macaw_whisper.runtimes.tree import OnnxTokenTree

_POSITIONS = 43
_TILES = 5
_TOKENS = 4
_GUESS_COUNTS = (0, 7, 21, 40)
_TIMED_ROWS, _TIMED_ROUNDS = 6, 3
# Where the memory is copied for each row, a step takes some 1.6 times as long.
_CLEARLY_SLOWER = 1.25

Memory = Sequence[QuantizedMemory]


def blocks_change_nothing(encoder: Encoder, silence: Silence) -> bool:
    """Whether two cores may share a clip's positions."""
    for in_int8 in (False, True):
        one, two = (_encoded(encoder, silence, cores, in_int8)[-1] for cores in (False, True))
        if not all(map(np.array_equal, one, two)):
            return False
    return True


def trial_memory(encoder: Encoder, silence: Silence) -> Memory:
    """Of noise, repeated to the length of a turn."""
    return [
        quantized_memory(
            KeysAndValues(
                np.tile(keys, _TILES), np.tile(values, (_TILES, 1, 1)), np.tile(biases, _TILES)
            )
        )
        for keys, values, biases in _encoded(encoder, silence)
    ]


def guesses_change_nothing(decoder: Decoder, memory: Memory) -> bool:
    """Whether a draft's tokens may go through in one step."""
    predictions = []
    for guess_count in _GUESS_COUNTS:
        tree = OnnxTokenTree(decoder, memory, _POSITIONS, lambda: None)
        nodes = tree.root.path(range(1000, 1000 + max(_GUESS_COUNTS)))[1:]
        predictions.append([tree.predict([node], nodes[:guess_count]) for node in nodes[:_TOKENS]])
    return all(each == predictions[0] for each in predictions)


def company_changes_nothing(decoder: Decoder, memory: Memory) -> bool:
    """Whether several windows may go through in one step."""
    steps = [_first_step(decoder, memory, 2 * number + 1) for number in range(MAX_WINDOWS)]
    alone = [decoder.step([step])[0].states for step in steps]
    together = [stepped.states for stepped in decoder.step(steps)]
    rows = [list(states) for states in alone]
    scores_agree = decoder.likeliest(rows) == [decoder.likeliest([each])[0] for each in rows]
    return scores_agree and all(map(np.array_equal, alone, together))


def takes_rows_one_by_one(decoder: Decoder, memory: Memory) -> bool:
    """For a lone row, most x86 processors read the memory in place, where others first copy it.
    Both ways give the same integers, so this choice alone may be made by the clock."""
    step, times_s = _first_step(decoder, memory, _TIMED_ROWS), {True: math.inf, False: math.inf}
    for one_by_one in (True, False) * _TIMED_ROUNDS:
        decoder.takes_rows_one_by_one, started_s = one_by_one, time.thread_time()
        decoder.step([step])
        times_s[one_by_one] = min(times_s[one_by_one], time.thread_time() - started_s)
    return times_s[True] < _CLEARLY_SLOWER * times_s[False]


def _first_step(decoder: Decoder, memory: Memory, row_count: int) -> Step:
    tree = OnnxTokenTree(decoder, memory, _POSITIONS, lambda: None)
    return tree.next_step(tree.root.path(range(1000 * row_count, 1001 * row_count)))[1]


def _encoded(
    encoder: Encoder, silence: Silence, two_cores: bool = False, in_int8: bool = False
) -> list[KeysAndValues]:
    mel = np.random.default_rng(0).uniform(-1, 1, (2 * _POSITIONS, encoder.bands)).astype("f4")
    silence_for = partial(silence.around, 0, _POSITIONS)
    layers = encoder.keys_and_values(mel, silence_for, two_cores, in_int8=in_int8)
    return list(layers)[encoder.layer_count :]
