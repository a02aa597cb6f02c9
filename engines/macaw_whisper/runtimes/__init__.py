"""The two ways to run the network. Start at `choice`; `onnx` is the default on a CPU."""
