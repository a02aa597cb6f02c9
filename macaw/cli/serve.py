"""`macaw serve`."""

import logging
import signal
from typing import Annotated

import typer

from macaw.errors import require_unix


def serve(
    model: Annotated[
        str | None, typer.Option(metavar="NAME", help="The default model: whisper-base if unset.")
    ] = None,
    host: Annotated[
        str | None, typer.Option(metavar="ADDRESS", help="Where to listen: 127.0.0.1 if unset.")
    ] = None,
    port: Annotated[
        str | None, typer.Option(metavar="NUMBER", help="The port: 8000 if unset.")
    ] = None,
    workers: Annotated[
        str | None,
        typer.Option(
            metavar="NUMBER", help="Worker processes for each model: to suit the machine if unset."
        ),
    ] = None,
    allow_anonymous: Annotated[
        bool,
        typer.Option("--allow-anonymous", help="Let other machines connect without an API key."),
    ] = False,
    ray_address: Annotated[
        str | None, typer.Option(metavar="ADDRESS", help="Run the workers on this Ray cluster.")
    ] = None,
    device: Annotated[
        str | None,
        typer.Option(metavar="NAME", help="Where models run: auto, cpu or cuda."),
    ] = None,
) -> None:
    """Serve the HTTP API, the live socket and the web page.

    A flag wins over a MACAW_* variable, which wins over the file .env.

    \b
    Examples:
      macaw serve
      macaw serve --model whisper-small --port 9000
      MACAW_API_KEYS=your-key macaw serve --host 0.0.0.0
    """
    require_unix()
    signal.signal(signal.SIGHUP, signal.SIG_IGN)  # Until the gateway can reload.
    from macaw.server.common.logs import configure_logging
    from macaw.server.server_socket import open_server_socket
    from macaw.settings import load_settings

    settings = load_settings(
        model=model,
        host=host,
        port=port,
        workers=workers,
        allow_anonymous=allow_anonymous or None,
        ray_address=ray_address,
        device=device,
    )
    configure_logging(settings)
    for warning in settings.warnings:
        logging.getLogger(__name__).warning(warning)
    if settings.gateway_name:
        # A proxy passes a refused caller to another gateway, but not one who is kept waiting. So
        # the address is only checked here, and stays closed through the seconds of importing.
        open_server_socket(settings).close()
        import macaw.server.gateway  # noqa: F401
    with open_server_socket(settings) as server_socket:
        from macaw.server.gateway import run_gateway

        run_gateway(settings, server_socket)
