"""Macaw: a self-hosted speech-to-text gateway."""

import os

# ONNX Runtime reports to Microsoft unless this is set before it loads, in gateway and workers.
os.environ.setdefault("ORT_DISABLE_TELEMETRY", "1")
