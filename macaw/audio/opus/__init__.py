"""Live Opus: bare packets, or in Ogg or WebM as a browser records them. Start at `decoder.py`.

The containers are read here, not by FFmpeg. Its readers pull their input, which would take a thread
for each caller, and a crash in one would end every call. Only libopus sees a client's bytes.
"""
