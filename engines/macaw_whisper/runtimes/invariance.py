"""Checks on this machine that the ways of saving time leave every bit of the result as it is.

The graphs are built so that no row depends on another, but a matrix library may still round a
row differently when it has company. Text would then depend on load.
"""

import numpy as np

from macaw_whisper.runtimes.decoder import Decoder, OnnxTokenTree
from macaw_whisper.runtimes.encoder import Encoder
from macaw_whisper.runtimes.silence import KeysAndValues, Silence

_POSITIONS = 43
_TOKENS = range(1000, 1011)


def blocks_change_nothing(encoder: Encoder, silence: Silence) -> bool:
    """Whether two cores may share a clip's positions."""
    one, two = (_memory(encoder, silence, two_cores) for two_cores in (False, True))
    return all(map(np.array_equal, one[-1], two[-1]))


def guesses_change_nothing(decoder: Decoder, encoder: Encoder, silence: Silence) -> bool:
    """Whether a draft's tokens may go through in one step."""
    memory = _memory(encoder, silence, two_cores=False)
    predictions = []
    for takes_guesses in (False, True):
        tree = OnnxTokenTree(decoder, memory, _POSITIONS, lambda: None, takes_guesses)
        nodes = tree.root.path(_TOKENS)[1:]
        predictions.append([tree.predict([node], nodes) for node in nodes])
    return predictions[0] == predictions[1]


def _memory(encoder: Encoder, silence: Silence, two_cores: bool) -> list[KeysAndValues]:
    mel = np.random.default_rng(0).uniform(-1, 1, (2 * _POSITIONS, encoder.bands)).astype("f4")
    layers = encoder.keys_and_values(mel, lambda n: silence.after(_POSITIONS, n), two_cores)
    return list(layers)[encoder.layer_count :]
