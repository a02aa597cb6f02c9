"""From a checkpoint to what the runtimes load. `ct2` writes the weights in float16, and `onnx`
derives its graphs from that file alone, so any prepared model can get the current graphs.
"""
