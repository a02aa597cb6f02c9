"""A program that loads the model in a folder, and takes it down every path that a worker may."""

import sys
from pathlib import Path

import numpy as np

from macaw.engine import SAMPLE_RATE, Request
from macaw_sherpa.config import Config
from macaw_sherpa.layouts import load_model

if __name__ == "__main__":
    hiss = np.random.default_rng(0).normal(0, 0.1, SAMPLE_RATE).astype(np.float32)
    model = load_model(Path(sys.argv[1]), Config(), threads=1)
    for variant in model.decode(Request(hiss, hot_words=("a",))).variants.values():
        variant()
