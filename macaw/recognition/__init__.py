"""What the worker does around any engine to recover from a bad decode."""
