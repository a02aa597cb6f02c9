"""The sizes that every Whisper model shares."""

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float32]

WINDOW_POSITIONS = 1500
POSITION_S = 0.02
MAX_WINDOWS = 4  # In one step of the decoder's graph.
MAX_TOKENS = 448
