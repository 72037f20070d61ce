"""Turns a float network into a bundle. Nothing here is public: use `myoloop_host.export`."""

import os

# onnxruntime reports its use to Microsoft, from a thread of its own, unless this is set first.
os.environ.setdefault("ORT_DISABLE_TELEMETRY", "1")
