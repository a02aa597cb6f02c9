"""Gives times to the words of a script.

Start at `Alignment.pieces` in `run.py`. The file is transcribed as any other. `anchors.py` finds
where the script and that transcript agree, `gaps.py` looks at what lies between, and `forcing.py`
tries the rest against the audio. `result.py` makes a transcript of the script's own words.
"""
