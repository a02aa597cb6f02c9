"""Takes one socket's frames into its session, in portions that suit the session."""

import asyncio
from collections.abc import Callable, Iterator

from macaw.errors import MacawError
from macaw.server.live.hub import Seat
from macaw.session.commands import AppendAudio, Command
from macaw.session.events import Error
from macaw.session.source import Source

# A long message goes in by slices, so that flow control and other sockets get their turn.
SLICE_S = 2.5
# An idle line costs much less when its small frames go in together.
GATHER_S = 0.14


class Intake:
    def __init__(self, seat: Seat, while_waiting: Callable[[], None]) -> None:
        self._link, self._driver = seat.link, seat.driver
        self._while_waiting = while_waiting
        self.gathered = b""
        """Not yet counted as received, so a client that resumes sends it again."""

    async def take(self, frame: str | bytes) -> None:
        link, is_audio = self._link, False
        try:
            for command in link.dialect.read(frame):
                is_audio = isinstance(command, AppendAudio)
                if isinstance(command, AppendAudio) and command.participant_id is None:
                    self.gathered += command.data
                    is_little = len(self.gathered) < _bytes_in(GATHER_S, link.source)
                    if not (is_little and self._driver.session.is_idle):
                        await self._hand_over_gathered()
                else:
                    await self._hand_over_gathered()
                    await self._hand_over(command)
        except MacawError as error:
            await self._hand_over_gathered()  # A command counts only after the audio before it.
            self._refuse(error)
        link.received_commands += not is_audio

    async def _hand_over_gathered(self) -> None:
        if self.gathered:
            command, self.gathered = AppendAudio(self.gathered), b""
            await self._hand_over(command)

    async def _hand_over(self, command: Command) -> None:
        link, driver = self._link, self._driver
        end_bytes = link.received_bytes + _audio_bytes(command)
        try:
            for part in _slices(command, link.source):
                await asyncio.sleep(0)
                while not driver.accepts_input(link):
                    self._while_waiting()
                    await driver.wait_for_progress()
                if link.close_reason:
                    return
                driver.handle(link, part)
                link.received_bytes += _audio_bytes(part)
        except MacawError as error:
            # What was refused still counts as received, or a resume would be off by it.
            link.received_bytes = end_bytes
            self._refuse(error)

    def _refuse(self, error: MacawError) -> None:
        event = Error(error.code, error.message, recoverable=True, param=error.param)
        self._driver.send(self._link, event)


def _audio_bytes(command: Command) -> int:
    return len(command.data) if isinstance(command, AppendAudio) else 0


def _bytes_in(duration_s: float, source: Source) -> int:
    return round(duration_s * source.format.sample_rate) * source.format.frame_bytes


def _slices(command: Command, source: Source) -> Iterator[Command]:
    slice_bytes = _bytes_in(SLICE_S, source)
    if not isinstance(command, AppendAudio) or len(command.data) <= slice_bytes:
        yield command
        return
    for start in range(0, len(command.data), slice_bytes):
        yield AppendAudio(command.data[start : start + slice_bytes], command.participant_id)
