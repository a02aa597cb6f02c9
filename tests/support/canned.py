"""A socket on loopback that answers with given events, for what a client does with them."""

import contextlib
import json
import threading
from itertools import count

from websockets.sync.server import serve

ANA = {"segment_id": 0, "participant_id": "ana"}
CUT_OFF = [
    {
        "type": "vad.speech_start",
        **ANA,
        **{"timestamp_ms": 0, "detected_at_ms": 250, "speech_start_time": 1.0, "source": "vad"},
    },
    {"type": "speaker.suppressed", "participant_id": "bo", "timestamp_ms": 400},
    {
        "type": "vad.speech_end",
        **ANA,
        "timestamp_ms": 900,
        "detected_at_ms": 900,
        "reason": "preempted",
    },
    {
        "type": "speaker.released",
        "participant_id": "ana",
        "timestamp_ms": 900,
        "reason": "preempted",
    },
    {
        "type": "transcript.final",
        **ANA,
        **{"text": "As I said", "start_ms": 0, "end_ms": 900, "language": "en", "confidence": 1},
        "reason": "preempted",
    },
]
_CREATED = {"session_id": "s", "model": "m", "resume_token": "t", "participant_id": "ana"}
_CLOSED = {"reason": "client_request", "total_duration_ms": 900, "segments_transcribed": 1}


@contextlib.contextmanager
def canned_server(events):
    """Yields its address. The events are the answer to `session.close`."""
    answers = {
        "session.configure": [{"type": "session.configured", "config": {}}],
        "session.close": [*events, {"type": "session.closed", **_CLOSED}],
    }

    def converse(socket):
        numbers = count(1)
        socket.send(json.dumps({"type": "session.created", "seq": 0, "config": {}, **_CREATED}))
        for message in socket:
            for event in answers.get(isinstance(message, str) and json.loads(message)["type"], ()):
                socket.send(json.dumps({**event, "seq": next(numbers)}))

    with serve(converse, "127.0.0.1", 0) as server:
        threading.Thread(target=server.serve_forever).start()
        yield f"http://127.0.0.1:{server.socket.getsockname()[1]}"
