"""The client's entry point: files over HTTP, and the way to a live session."""

import contextlib
import os
import ssl
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any
from urllib.parse import urlencode, urlsplit

import httpx
from pydantic import TypeAdapter

from macaw.client import refusals
from macaw.client.form import File, Script, form_of
from macaw.client.jobs import Jobs
from macaw.client.live import LiveSession
from macaw.client.progress import OnProgress, follow
from macaw.client.results import (
    Format,
    JsonReply,
    Transcript,
    UploadWarning,
    log_warning,
    warnings_of,
)
from macaw.client.results import Segment as Segment
from macaw.client.results import Word as Word
from macaw.errors import InvalidInputError

DEFAULT_URL = "http://127.0.0.1:8000"
# Hours of audio take many minutes, so only connecting has a deadline.
_TIMEOUT = httpx.Timeout(None, connect=10)


@dataclass(frozen=True)
class _Model:
    id: str
    default: bool
    capabilities: dict[str, Any] = field(default_factory=dict)


@dataclass(frozen=True)
class _ModelList:
    data: tuple[_Model, ...]


class Client:
    """`api_key` defaults to the environment variable `MACAW_API_KEY`."""

    def __init__(self, url: str = DEFAULT_URL, api_key: str | None = None) -> None:
        self.url = _base_url(url)
        key = api_key or os.environ.get("MACAW_API_KEY")
        self._headers = {"Authorization": f"Bearer {key}"} if key else {}
        self.jobs = Jobs(self._request)

    def transcribe(self, file: File, *, translate: bool = False, **fields: Any) -> Transcript:
        """`fields` are the route's: `model`, `language`, `hot_words`, `expect` and so on.

        It also takes the keywords of `transcribe_as`. A model without word times gives no `words`.
        """
        if "timestamp_granularities" not in fields and self.gives_word_times(fields.get("model")):
            fields["timestamp_granularities"] = ["segment", "word"]
        reply = self.transcribe_as("verbose_json", file, translate=translate, **fields)
        return TypeAdapter(Transcript).validate_json(reply)

    def transcribe_as(
        self,
        response_format: Format,
        file: File,
        *,
        translate: bool = False,
        known_speakers: Mapping[str, File] | None = None,
        on_warning: Callable[[UploadWarning], None] = log_warning,
        on_progress: OnProgress | None = None,
        **fields: Any,
    ) -> str:
        """The server's reply as it is, such as the text of a subtitle file.

        `known_speakers` maps names to clips of their voices, and sets `diarize`.
        """
        if on_progress:
            fields["progress"] = True
        form = form_of({**fields, "response_format": response_format}, known_speakers)
        task = "translations" if translate else "transcriptions"
        route = f"/v1/audio/{'alignments' if 'text' in form else task}"
        with contextlib.ExitStack() as stack:
            if isinstance(file, str | os.PathLike):
                file = stack.enter_context(Path(file).open("rb"))
            with self._request("POST", route, data=form, files={"file": ("audio", file)}) as reply:
                if fields.get("redact") and "x-macaw-redact" not in reply.headers:
                    message = f"the server at {self.url} is too old to redact: upgrade it"
                    raise InvalidInputError(message, "unsupported_parameter", "redact")
                body, warnings = _read_result(reply, on_progress)
        for warning in warnings:
            on_warning(warning)
        return body

    def align(self, file: File, text: Script, **fields: Any) -> Transcript:
        """The words of a script, with their times in `file`. `text` is the script, or its path."""
        reply = self.align_as("verbose_json", file, text, **fields)
        return TypeAdapter(Transcript).validate_json(reply)

    def align_as(self, response_format: Format, file: File, text: Script, **fields: Any) -> str:
        """It takes the keywords of `transcribe_as`."""
        return self.transcribe_as(response_format, file, text=text, **fields)

    def models(self) -> list[str]:
        """The names that `model` takes, the default one first."""
        return [model.id for model in self._models()]

    def gives_word_times(self, model: str | None = None) -> bool:
        """Any name that is not listed, such as one of OpenAI's, stands for the default model."""
        listed, name = self._models(), (model or "").strip().lower()
        found = next((each for each in listed if each.id.lower() == name), listed[0])
        return bool(found.capabilities.get("word_timestamps", True))

    def live(
        self,
        *,
        room: str | None = None,
        participant_id: str | None = None,
        listen_only: bool = False,
        **settings: Any,
    ) -> LiveSession:
        """Use it with `async with`. `settings` are those of `session.configure`.

        With `listen_only` it gets the events of `room` until the last speaker there has left.
        In a `room`, `language` is this speaker's own; `configure(language=...)` changes the room's.
        """
        query = {
            "protocol": "native",
            "checkpoints": "true",
            "room": room,
            "participant_id": participant_id,
            "listen_only": "true" if listen_only else None,
            "language": settings.pop("language", None) if room and not listen_only else None,
        }
        encoded = urlencode({name: value for name, value in query.items() if value})
        socket_url = f"ws{self.url.removeprefix('http')}/v1/realtime?{encoded}"
        return LiveSession(socket_url, self._headers, settings)

    def _models(self) -> list[_Model]:
        with self._request("GET", "/v1/models") as reply:
            try:
                listed = TypeAdapter(_ModelList).validate_json(reply.read()).data
            except ValueError:
                listed = ()
        if not listed:
            raise refusals.from_reply(reply.status_code, b"")
        return sorted(listed, key=lambda model: not model.default)

    @contextlib.contextmanager
    def _request(self, method: str, route: str, **content: Any) -> Iterator[httpx.Response]:
        """A successful reply, whose body is yet to be read."""
        try:
            with httpx.stream(
                method,
                self.url + route,
                headers=self._headers | content.pop("headers", {}),
                timeout=content.pop("timeout", _TIMEOUT),
                verify=self._tls,
                **content,
            ) as reply:
                # A login page comes with status 200, and must not pass for a transcript.
                if not reply.is_success or "text/html" in reply.headers.get("content-type", ""):
                    raise refusals.from_reply(reply.status_code, reply.read())
                yield reply
        except (httpx.TransportError, httpx.InvalidURL) as error:
            raise refusals.unreachable(self.url, error) from None

    @cached_property
    def _tls(self) -> ssl.SSLContext:
        """Kept, because loading the certificates can take longer than a short file does."""
        return httpx.create_ssl_context()


def _read_result(
    reply: httpx.Response, on_progress: OnProgress | None
) -> tuple[str, tuple[UploadWarning, ...]]:
    # An older server ignores `progress`, and answers as ever.
    if on_progress and reply.headers.get("content-type", "").startswith("text/event-stream"):
        result = follow(reply.iter_lines(), on_progress)
        return result["body"], TypeAdapter(JsonReply).validate_python(result).warnings
    reply.read()
    return reply.text, warnings_of(reply)


def _base_url(address: str) -> str:
    url = address if "://" in address else f"http://{address}"
    with contextlib.suppress(ValueError):
        parts = urlsplit(url)
        has_host = bool((parts.hostname or "").encode("idna"))
        if has_host and parts.scheme in ("http", "https") and parts.port != 0:
            return url.rstrip("/").removesuffix("/v1")
    raise InvalidInputError(f"the server's address {address}: write it like http://localhost:8000")
