"""Checks on this machine that the ways of saving time leave every bit of the result as it is.

The graphs are built so that no row depends on another, but a matrix library may still round a
row differently when it has company. Text would then depend on load.
"""

import numpy as np

from macaw_whisper.runtimes.decoder import Decoder, OnnxTokenTree
from macaw_whisper.runtimes.encoder import Encoder
from macaw_whisper.runtimes.silence import KeysAndValues, Silence

_POSITIONS = 43
_TILES = 11
_TOKENS = 4
_GUESS_COUNTS = (0, 7, 21, 40)


def blocks_change_nothing(encoder: Encoder, silence: Silence) -> bool:
    """Whether two cores may share a clip's positions."""
    one, two = (_memory(encoder, silence, two_cores) for two_cores in (False, True))
    return all(map(np.array_equal, one[-1], two[-1]))


def guesses_change_nothing(decoder: Decoder, encoder: Encoder, silence: Silence) -> bool:
    """Whether a draft's tokens may go through in one step."""
    memory = [_lengthened(pair) for pair in _memory(encoder, silence, two_cores=False)]
    predictions = []
    for guess_count in _GUESS_COUNTS:
        tree = OnnxTokenTree(decoder, memory, _POSITIONS, lambda: None)
        nodes = tree.root.path(range(1000, 1000 + max(_GUESS_COUNTS)))[1:]
        predictions.append([tree.predict([node], nodes[:guess_count]) for node in nodes[:_TOKENS]])
    return all(each == predictions[0] for each in predictions)


def _lengthened(pair: KeysAndValues) -> KeysAndValues:
    """The library cuts a long product into parts, and where it cuts may depend on the rows."""
    return KeysAndValues(np.tile(pair.keys.mT, (_TILES, 1)).mT, np.tile(pair.values, (_TILES, 1)))


def _memory(encoder: Encoder, silence: Silence, two_cores: bool) -> list[KeysAndValues]:
    mel = np.random.default_rng(0).uniform(-1, 1, (2 * _POSITIONS, encoder.bands)).astype("f4")
    layers = encoder.keys_and_values(mel, lambda n: silence.around(0, _POSITIONS, n), two_cores)
    return list(layers)[encoder.layer_count :]
