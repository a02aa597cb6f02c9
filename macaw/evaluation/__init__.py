"""Measures models on audio whose words are known. It needs the extra `eval`.

`clips.py` finds the audio and its transcripts, `hearing.py` has a server hear them, `scoring.py`
counts the errors, and `comparison.py` sums them up. The benchmarks and tests count the same way.
"""
