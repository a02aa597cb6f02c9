"""CTC models of the wav2vec2 family as a Macaw engine, through torch and transformers."""

from macaw_ctc.engine import CtcEngine

__all__ = ["CtcEngine"]
