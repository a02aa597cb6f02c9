"""Receives a multipart upload: the file into nameless temporary storage, the fields into memory.

Starlette's form parser knows neither a limit on files nor a folder of our choosing.
"""

import asyncio
from collections import defaultdict
from typing import BinaryIO

from python_multipart.exceptions import FormParserError
from python_multipart.multipart import MultipartParser, parse_options_header
from starlette.requests import Request

from macaw.batch.storage import store
from macaw.errors import InvalidInputError, TooLargeError
from macaw.server.common.limits import MAX_UPLOAD_FIELDS_BYTES
from macaw.text.encodings import decode_text
from macaw.text.phrases import MAX_HOT_WORDS
from macaw.text.script.reader import MAX_SCRIPT_BYTES

# A part for each hot word, with room for doubles and for the other fields.
MAX_PARTS = 2 * MAX_HOT_WORDS
# Enough for the longest boundary. A header of many parameters is slow to parse.
_MAX_TYPE_CHARS = 1000
SCRIPT_PART = "text"
Fields = dict[str, list[str]]


async def receive_form(
    request: Request,
    file: BinaryIO,
    max_file_bytes: int,
    needs_file: bool = True,
    file_part: str = "file",
) -> Fields:
    """Writes the part named `file_part` to `file`, and returns the other parts by name."""
    kind, options = parse_options_header(request.headers.get("content-type", "")[:_MAX_TYPE_CHARS])
    if kind.lower() != b"multipart/form-data" or not options.get(b"boundary"):
        message = f"send multipart/form-data with the audio in a part named '{file_part}'"
        raise InvalidInputError(
            f"{message}, as in: curl -F {file_part}=@audio.wav", param=file_part
        )
    try:
        form = _Form(options[b"boundary"], file, file_part, max_file_bytes)
        async for chunk in request.stream():
            await asyncio.to_thread(form.parser.write, chunk)  # A slow disk must not stall calls.
    except FormParserError:
        raise InvalidInputError("the body is not valid multipart/form-data") from None
    if not form.is_complete:
        raise InvalidInputError("the multipart body ends before its closing boundary")
    if needs_file and not form.has_file:
        raise InvalidInputError(
            f"the audio is missing: send it in a part named '{file_part}'", param=file_part
        )
    file.seek(0)
    scripts = form.fields.pop(SCRIPT_PART, [])
    fields = {
        name: [_text(name, value) for value in values] for name, values in form.fields.items()
    }
    if scripts:
        language = "".join(fields.get("language", [])[-1:])
        fields[SCRIPT_PART] = [await asyncio.to_thread(_script, scripts[-1], language)]
    return fields


def _script(data: bytearray, language: str) -> str:
    """This part is often a file, as an editor saved it."""
    if len(data) > MAX_SCRIPT_BYTES:
        message = f"{SCRIPT_PART} is larger than {MAX_SCRIPT_BYTES >> 20} MiB"
        raise TooLargeError(message, param=SCRIPT_PART)
    try:
        return decode_text(bytes(data), language)
    except ValueError as error:
        message = f"the script {error}".replace("--language", "language")
        raise InvalidInputError(message, "invalid_value", SCRIPT_PART) from None


def _text(name: str, value: bytearray) -> str:
    try:
        return value.decode("utf-8-sig")
    except UnicodeDecodeError:
        message = f"the part {name[:40]!r} is not UTF-8 text"
        raise InvalidInputError(message, "invalid_value", name[:40]) from None


class _Form:
    def __init__(
        self, boundary: bytes, file: BinaryIO, file_part: str, max_file_bytes: int
    ) -> None:
        self.fields: dict[str, list[bytearray]] = defaultdict(list)
        self.has_file = self.is_complete = False
        self._file, self._file_part = file, file_part
        self._max_file_bytes = max_file_bytes
        self._parts = self._field_bytes = 0
        self._name = ""
        self._header_name, self._header_value = bytearray(), bytearray()
        self.parser = MultipartParser(
            boundary,
            {
                "on_part_begin": self._begin_part,
                "on_header_field": lambda data, a, b: self._keep(self._header_name, data[a:b]),
                "on_header_value": lambda data, a, b: self._keep(self._header_value, data[a:b]),
                "on_header_end": self._end_header,
                "on_headers_finished": self._begin_data,
                "on_part_data": self._take_data,
                "on_end": self._end,
            },
        )

    def _begin_part(self) -> None:
        self._name = ""
        self._parts += 1
        if self._parts > MAX_PARTS:
            raise TooLargeError(
                f"the form has more than {MAX_PARTS:,} parts; "
                f"the limit on hot words is {MAX_HOT_WORDS:,}"
            )

    def _end_header(self) -> None:
        if self._header_name.lower() == b"content-disposition":
            _, options = parse_options_header(bytes(self._header_value))
            self._name = options.get(b"name", b"").decode(errors="replace")
        self._header_name.clear()
        self._header_value.clear()

    def _begin_data(self) -> None:
        if self._name != self._file_part:
            self.fields[self._name].append(bytearray())
        elif self.has_file:
            raise InvalidInputError("send one file a request", param=self._file_part)
        else:
            self.has_file = True

    def _take_data(self, data: bytes, start: int, end: int) -> None:
        if self._name != self._file_part:
            self._keep(self.fields[self._name][-1], data[start:end])
        else:
            store(self._file, memoryview(data)[start:end], self._max_file_bytes)

    def _keep(self, target: bytearray, data: bytes) -> None:
        self._field_bytes += len(data)
        if self._field_bytes > MAX_UPLOAD_FIELDS_BYTES:
            name, limit = repr(self._file_part), f"{MAX_UPLOAD_FIELDS_BYTES:,} bytes"
            message = f"the parts other than {name} are past {limit}"
            raise TooLargeError(f"{message}; audio goes in the part named {name}")
        target += data

    def _end(self) -> None:
        self.is_complete = True
