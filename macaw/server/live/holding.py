"""When a line's small frames may wait for each other, which saves the gateway most of its work.

A hold's two times add up to less than the session needs to find a start or an end of speech.
"""

from typing import NamedTuple

from macaw.session.core import Session


class Hold(NamedTuple):
    batch_s: float
    """This much audio goes in together."""
    read_interval_s: float


IDLE = Hold(0.14, 0.11)
MID_SPEECH = Hold(0.08, 0.07)


def hold_for(session: Session, is_crowded: bool) -> Hold | None:
    """Holding speech delays partials and early decodes, so it pays only on a crowded server."""
    participant = session.lone_participant
    if participant and participant.is_idle:
        return IDLE
    return MID_SPEECH if participant and is_crowded and participant.is_mid_speech else None
