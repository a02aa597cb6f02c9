"""One participant's way from frames to partials and finals.

Start at `Participant.process_frame`; `turn_queue.py` then asks for each turn's text.
"""
