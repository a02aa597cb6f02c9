"""What the server keeps of one live client, from its first connection until it may not resume."""

import asyncio
from dataclasses import dataclass, field

from macaw.protocol.commands import AppendAudio, Command
from macaw.protocol.events import Event
from macaw.server.common.access import SecretScope
from macaw.server.live.driver import SessionDriver
from macaw.server.live.holding import Hold, hold_for
from macaw.server.live.outbox import Outbox
from macaw.server.live.pace import Pace
from macaw.session.client_input import ClientInput


@dataclass(eq=False)
class LiveClient:
    driver: SessionDriver
    input: ClientInput
    outbox: Outbox
    resume_token: str
    key_id: str
    progress_s: float
    room: str | None = None
    secret: SecretScope | None = None
    pace: Pace = field(default_factory=Pace)
    progress_bytes: int = 0
    received_bytes: int = 0
    received_commands: int = 0
    connection_task: asyncio.Task[None] | None = None
    kept_until_s: float | None = None

    @property
    def is_closed(self) -> bool:
        return bool(self.outbox.close_reason)

    @property
    def hold(self) -> Hold | None:
        if self.input.is_listener:
            return None
        return hold_for(self.driver.session, self.driver.is_crowded)

    def use_secret(self, secret: SecretScope | None) -> None:
        self.secret = secret
        self.input.has_one_name = bool(secret and secret.participant_id)

    def handle(self, command: Command) -> None:
        if isinstance(command, AppendAudio):
            self.driver.take_audio(self.input, command, self.received_bytes, self.pace)
        else:
            self.driver.handle(self.input, command)

    def send(self, event: Event) -> None:
        self.driver.send(self.outbox, event)
