"""Reads what people write down of a recording: a transcript, a script or subtitles.

Start at `read_script` in `reader.py`. Scoring takes its `spoken_text`, and alignment `words.py`.
"""
