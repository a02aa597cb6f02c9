"""Stands in for a page's live socket, so that a test says exactly which events come, and when."""

import asyncio
import json

from playwright.async_api import expect

from macaw.session.config import SessionConfig


class FakeSession:
    """Each socket gets a new session, as from a server that has just started."""

    def __init__(self, others=()):
        self._others, self._count, self._turn_count = others, 0, 0
        self.continued = asyncio.Event()

    async def serve(self, page):
        await page.route_web_socket("**/v1/realtime*", self._open)
        await page.reload()
        await expect(page.get_by_label("Model")).not_to_have_value("")

    def send(self, kind, **fields):
        self._socket.send(json.dumps({"type": kind, "seq": 1, **fields}))

    def say(self, text, start_ms, who="default", is_final=True, **fields):
        turn = {"segment_id": self._turn_count, "participant_id": who}
        self._turn_count += 1
        self.send("vad.speech_start", timestamp_ms=start_ms, **turn)
        end_ms = start_ms + 2000
        if is_final:
            self.send(
                "transcript.final", text=text, start_ms=start_ms, end_ms=end_ms, **turn, **fields
            )
        else:
            self.send("transcript.partial", text=text, stable_text="", timestamp_ms=end_ms, **turn)

    async def restart(self):
        self.send("session.closed", reason="server_shutdown", received_bytes=0)
        await self._socket.close(code=1001)
        await self.continued.wait()

    def _open(self, socket):
        self._socket, self._count = socket, self._count + 1
        self._config = SessionConfig(model="scripted").model_dump(mode="json")
        socket.on_message(self._answer)
        self.send(
            "session.created",
            session_id=f"session-{self._count}",
            config=self._config,
            participant_id="default",
            participants=[*self._others, "default"],
            timestamp_ms=0,
            state="init",
        )

    def _answer(self, frame):
        command = json.loads(frame) if isinstance(frame, str) else {}
        match command.pop("type", None):
            case "session.configure":
                self._config |= command
                self.send("session.configured", config=self._config)
            case "session.continue":
                self.send("session.continued", timestamp_ms=command["timestamp_ms"])
                self.continued.set()
            case "session.close":
                self.send("session.closed", reason="client_close")
