"""Macaw: a self-hosted speech-to-text gateway."""
