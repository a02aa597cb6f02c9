"""Macaw: a self-hosted speech-to-text gateway.

docs/architecture.md is the map. The server starts in `server/gateway.py`.
"""

import os

# ONNX Runtime reports to Microsoft unless this is set before it loads, in gateway and workers.
os.environ.setdefault("ORT_DISABLE_TELEMETRY", "1")
