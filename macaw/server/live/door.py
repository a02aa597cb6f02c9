"""The earlier name of `AdmissionControl`."""

from typing import Any

from macaw.server.live.admission import AdmissionControl


class Door(AdmissionControl):
    @property
    def admission(self) -> AdmissionControl:
        return self

    def check_sockets(self, clients: Any, *arguments: Any, **options: Any) -> None:  # type: ignore[override]
        connected = [client for client in clients if client.kept_until_s is None]
        super().check_sockets(connected, *arguments, **options)
