"""The states of a session, and the one table that moves it between them.

A session is ACTIVE while anyone speaks. Silence decays to HOLD and then to a close. A close
waits in CLOSING for the last finals; a cancel does not. A pair that is not listed changes nothing.
"""

from enum import StrEnum


class State(StrEnum):
    INIT = "init"
    ACTIVE = "active"
    SILENCE = "silence"
    HOLD = "hold"
    CLOSING = "closing"
    CLOSED = "closed"


class Trigger(StrEnum):
    SPEECH_START = "speech starts"
    SPEECH_END = "last speaker stops"
    SILENCE_TIMEOUT = "silence timeout"
    HOLD_TIMEOUT = "hold timeout"
    CLOSE = "close or shutdown"
    FINALS_SENT = "all finals sent"
    CANCEL = "cancel"


OPEN_STATES = (State.INIT, State.ACTIVE, State.SILENCE, State.HOLD)

TRANSITIONS: dict[tuple[State, Trigger], State] = {
    (State.INIT, Trigger.SPEECH_START): State.ACTIVE,
    (State.SILENCE, Trigger.SPEECH_START): State.ACTIVE,
    (State.HOLD, Trigger.SPEECH_START): State.ACTIVE,
    (State.ACTIVE, Trigger.SPEECH_END): State.SILENCE,
    (State.INIT, Trigger.SILENCE_TIMEOUT): State.HOLD,
    (State.SILENCE, Trigger.SILENCE_TIMEOUT): State.HOLD,
    (State.HOLD, Trigger.HOLD_TIMEOUT): State.CLOSING,
    **{(state, Trigger.CLOSE): State.CLOSING for state in OPEN_STATES},
    (State.CLOSING, Trigger.FINALS_SENT): State.CLOSED,
    **{(state, Trigger.CANCEL): State.CLOSED for state in (*OPEN_STATES, State.CLOSING)},
}
