"""One client's input to a session: its format, and its bytes turned into samples."""

from collections.abc import Iterable

from macaw.audio import Audio, StreamDecoder
from macaw.audio.opus.decoder import OpusDecoder
from macaw.errors import InvalidInputError, MacawError
from macaw.protocol.commands import AppendAudio
from macaw.session.config import InputConfig
from macaw.session.environment import Environment

LISTENER = ""
"""In place of a participant id: the client hears a room's events, and is no participant."""


class ClientInput:
    def __init__(self, client_id: int, participant_id: str, environment: Environment) -> None:
        self.id = client_id
        self.participant_id = participant_id
        self.config = InputConfig()
        self.format = self.config.format
        self.attached = True
        self.has_one_name = False
        """It may speak as `participant_id` alone."""
        self.holds_key = True
        """False for a client secret, which may not lessen `redact`."""
        self.close_reason: str | None = None
        self.failure: MacawError | None = None
        """Why its audio cannot be taken any further."""
        self.language: str | None = None
        """The tag that it gave on joining a room, which holds for its own participants."""
        self.participant_ids: set[str] = set()
        """Everyone who has joined through it and may still be owed a final."""
        self.start_ms: dict[str, int] = {}
        """Where an earlier session left the participants who have not sent to this one yet."""
        self.audio_ms = 0.0
        """How much it has sent. Streams that run side by side count once."""
        self._stream_ms: dict[str | None, float] = {}
        self._environment = environment
        # Each named stream may be cut inside a sample, so each has its own decoder.
        self.decoders: dict[str | None, StreamDecoder | OpusDecoder] = {}

    @property
    def backlogged_streams(self) -> list[str | None]:
        """Those with compressed audio that is taken, but not yet decoded."""
        decoders = () if self.close_reason else self.decoders.items()
        return [
            name for name, each in decoders if isinstance(each, OpusDecoder) and each.has_backlog
        ]

    @property
    def is_listener(self) -> bool:
        return self.participant_id == LISTENER

    def configure(self, config: InputConfig, named_settings: Iterable[str]) -> None:
        """A format that is named holds, also over the one that a WAV header brought."""
        if any(name.startswith("input_") for name in named_settings):
            decoders = self.decoders.items()
            self.decoders = {name: each for name, each in decoders if each.format == config.format}
        self.config, self.format = config, config.format

    def forget(self, participant_id: str) -> None:
        self.decoders.pop(participant_id, None)
        self._stream_ms.pop(participant_id, None)

    def names_for(self, participant_id: str | None) -> tuple[str, ...]:
        if participant_id is not None:
            return (participant_id,)
        return self.config.channel_participants or (self.participant_id,)

    def decode(self, command: AppendAudio) -> tuple[list[Audio], int]:
        """The samples for each of `names_for`, and their rate."""
        if command.participant_id not in self.decoders:
            kind = OpusDecoder if self.format.is_compressed else StreamDecoder
            self.decoders[command.participant_id] = kind(self.format)
        decoder = self.decoders[command.participant_id]
        if isinstance(decoder, OpusDecoder):
            samples = decoder.decode(command.data, command.step_s)
            self._note_failure(decoder)
        else:
            earlier_format = decoder.format
            samples = decoder.decode(command.data)
            if decoder.format is not earlier_format:
                self._accept_header(decoder, command.participant_id)
        stream_ms = self._stream_ms.get(command.participant_id, self.audio_ms)
        stream_ms += len(samples) * 1000 / decoder.format.sample_rate
        self._stream_ms[command.participant_id] = stream_ms
        self.audio_ms = max(self.audio_ms, stream_ms)
        if len(self.names_for(command.participant_id)) == 1:
            return [samples], decoder.format.sample_rate
        return list(samples.T[:, :, None]), decoder.format.sample_rate

    def finish_streams(self) -> None:
        """No more audio will come, so a stream that is still inside its header is damaged."""
        for decoder in self.decoders.values():
            if isinstance(decoder, OpusDecoder):
                decoder.finish()
                self._note_failure(decoder)

    def _note_failure(self, decoder: OpusDecoder) -> None:
        if decoder.failure:
            self.failure = InvalidInputError(decoder.failure, "invalid_audio")

    def _accept_header(self, decoder: StreamDecoder, participant_id: str | None) -> None:
        """A WAV header has replaced the format, and must meet the same rules."""
        changes = {
            "input_sample_rate": decoder.format.sample_rate,
            "input_channels": decoder.format.channels,
        }
        del self.decoders[participant_id]
        self._environment.check_input(self.config.changed(changes))
        self.decoders[participant_id] = decoder
