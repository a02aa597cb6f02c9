"""Measures models on audio whose words are known. It needs the extra `eval`.

`clips.py` finds the audio and its transcripts, `transcriber.py` sends it to a server, `scoring.py`
counts the errors, and `comparison.py` sums them up. The benchmarks and tests count the same way.
"""
