"""Telling voices apart. Embeddings are personal data: nothing here logs or stores one.

`network.py` embeds pieces of speech, in a worker. `voice.py` compares them, `clustering.py` finds
the voices among them, with `replies.py` for one that said little, and `words.py` gives each word
its voice. Live, `cutter.py` makes the pieces and `tracking.py` keeps the labels.
`batch/diarizer.py` and `session/turns/voices.py` use all this.
"""
