"""How much input a client has sent, and how fast. Resuming relies on these counts. No I/O."""

from macaw.protocol.commands import AppendAudio
from macaw.session.client_input import ClientInput

# A client earns credit while the server waits for it, and spends it on audio.
OPENING_CREDIT_S = 1.0
# A client that was quiet may hand over a whole turn at once, as push-to-talk does.
MAX_CREDIT_S = 30.0
# With these two, a caller who has caught up after a burst counts as paced again within 2 s.
MAX_DEBT_S = 0.5
MAX_SPEED = 1.25


class InputCounts:
    def __init__(self) -> None:
        self.received_bytes = 0
        """All audio that was offered to the session, refused or not. A resume goes on from here."""
        self.received_commands = 0
        self.accepted_bytes = 0
        """The part of `received_bytes` that came before the session began to close."""
        self.decoded_bytes = 0
        """`accepted_bytes`, without a sample or packet at the end whose rest has not come."""
        self.is_ahead = False
        """Whether audio comes faster than it could be spoken."""
        self._credit_s = OPENING_CREDIT_S

    def note_received(self, byte_count: int, client: ClientInput) -> None:
        self.received_bytes += byte_count
        if not client.close_reason:
            self.accepted_bytes = self.decoded_bytes = self.received_bytes

    def note_decoded(self, command: AppendAudio, client: ClientInput) -> None:
        if decoder := client.decoders.get(command.participant_id):
            # Of raw audio, only this command's bytes are sure to lie at the end of the count.
            most = decoder.pending_bytes if decoder.format.is_compressed else len(command.data)
            self.decoded_bytes -= min(decoder.pending_bytes, most)

    def note_wait(self, duration_s: float) -> None:
        """Time passed in which the client was free to send."""
        self._credit_s = min(self._credit_s + MAX_SPEED * duration_s, MAX_CREDIT_S)

    def note_audio(self, duration_s: float) -> None:
        self._credit_s = max(self._credit_s - duration_s, -MAX_DEBT_S)
        self.is_ahead = self._credit_s < 0
