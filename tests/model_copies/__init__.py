"""Test copies of models, in the ignored folder .models: `make test-models` writes them.

A model is one module here, with `TARGET`, its file below `MODELS`, and `write(path)`, which makes
that file at another path. Import heavy libraries inside `write`: tests import `TARGET`.
"""

from pathlib import Path

MODELS = Path(__file__).parents[2] / ".models"
