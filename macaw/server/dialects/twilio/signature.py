"""`X-Twilio-Signature`: an HMAC of the stream's URL, keyed by the account's auth token."""

import base64
import hmac
import re
from itertools import product

from starlette.websockets import WebSocket

HEADER = "x-twilio-signature"


def is_signed(socket: WebSocket, auth_token: str) -> bool:
    given = socket.headers.get(HEADER, "").encode()
    return any(
        hmac.compare_digest(given, base64.b64encode(hmac.digest(auth_token.encode(), url, digest)))
        for url, digest in product(_public_urls(socket), ("sha1", "sha256"))
    )


def _public_urls(socket: WebSocket) -> list[bytes]:
    """A proxy hides the scheme, and Twilio signs with or without the port and a last slash."""
    host = socket.headers.get("host", "").encode()
    name = re.sub(rb":\d+$", b"", host)
    path, query = socket.scope["raw_path"], socket.scope["query_string"]
    return [
        b"%s://%s%s%s" % (*parts, query and b"?" + query)
        for parts in product(
            (b"wss", b"https", b"ws"), {host, name, name + b":443"}, (path, path + b"/")
        )
    ]
