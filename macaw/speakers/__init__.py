"""Telling voices apart. `network.py` runs in the workers, and turns audio into embeddings."""
