"""A loopback TCP relay that can lose data and break its connections, as a bad network does."""

import asyncio
import contextlib
import math


class Relay:
    def __init__(self, target_port):
        self.connection_count = 0
        self.losing = self.refusing = False
        self.max_read_bytes = math.inf
        """More than this at once breaks the connection, as a proxy with a size limit does."""
        self._target_port = target_port
        self._writers = []

    async def __aenter__(self):
        self._server = await asyncio.start_server(self._serve, "127.0.0.1", 0)
        self.url = f"http://127.0.0.1:{self._server.sockets[0].getsockname()[1]}"
        return self

    async def __aexit__(self, *_):
        self.shut()

    def cut(self):
        self.losing = False
        while self._writers:
            self._writers.pop().transport.abort()

    def shut(self):
        self._server.close()
        self.cut()

    async def _serve(self, client_reader, client_writer):
        if self.refusing:
            client_writer.transport.abort()
            return
        self.connection_count += 1
        server_reader, server_writer = await asyncio.open_connection("127.0.0.1", self._target_port)
        self._writers += [client_writer, server_writer]
        await asyncio.gather(
            self._copy(client_reader, server_writer), self._copy(server_reader, client_writer)
        )

    async def _copy(self, reader, writer):
        with contextlib.suppress(OSError):
            while data := await reader.read(65536):
                if len(data) > self.max_read_bytes:
                    self.cut()
                elif not self.losing:
                    writer.write(data)
                    await writer.drain()
        writer.close()
