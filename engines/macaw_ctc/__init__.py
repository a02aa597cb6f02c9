"""CTC models of the wav2vec2 family as a Macaw engine, through torch and transformers.

Start at `engine.py`; `network.py` runs the model, and `decoding.py` reads its letters.
"""

from macaw_ctc.engine import CtcEngine

__all__ = ["CtcEngine"]
