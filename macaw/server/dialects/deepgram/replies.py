"""What Deepgram's replies have in common: the request's id, the model, and the error shape."""

import json
import uuid
from collections.abc import Mapping
from datetime import UTC, datetime
from functools import cache
from importlib.metadata import version
from typing import Any

from fastapi.responses import JSONResponse, Response
from pydantic import BaseModel

from macaw.models.manifest import Manifest
from macaw.server.common import logs
from macaw.server.common.errors import HttpError

_MAX_HEADER_CHARS = 1000
_ERROR_CODES = {401: "INVALID_AUTH", 403: "INSUFFICIENT_PERMISSIONS", 429: "TOO_MANY_REQUESTS"}
_version = cache(version)


class DeepgramError(BaseModel):
    err_code: str
    err_msg: str
    request_id: str


def request_id() -> str:
    """The log's id as a UUID, which some clients insist on. Both end in the same 12 digits."""
    digits = (logs.request_id.get() or "").removeprefix("req_")
    return str(uuid.UUID(digits.rjust(32, "0")))


def model_uuid(model: Manifest) -> str:
    return str(uuid.uuid5(uuid.NAMESPACE_OID, model.name))


def model_info(model: Manifest) -> dict[str, str]:
    return {"name": model.name, "version": _version("macaw-stt"), "arch": model.engine}


def request_metadata(model: Manifest) -> dict[str, Any]:
    return {
        "transaction_key": "deprecated",
        "request_id": request_id(),
        "created": datetime.now(UTC).isoformat(timespec="milliseconds").replace("+00:00", "Z"),
        "models": [model_uuid(model)],
        "model_info": {model_uuid(model): model_info(model)},
    }


def warnings_field(warnings: Mapping[str, str]) -> dict[str, Any]:
    """For the metadata, from messages by code."""
    listed = [{"parameter": "", "type": code, "message": text} for code, text in warnings.items()]
    return {"warnings": listed} if listed else {}


def error_reply(error: HttpError) -> Response:
    message = error.envelope()["error"]["message"]
    code = _ERROR_CODES.get(error.status_code, error.code.upper())
    body = DeepgramError(err_code=code, err_msg=message, request_id=request_id())
    headers = {
        **error.reply_headers,
        "dg-request-id": body.request_id,
        # Escaped as in JSON, so that no text of the client's can end the header.
        "dg-error": json.dumps(message)[1:-1].replace("\x7f", "")[:_MAX_HEADER_CHARS].strip(),
    }
    return JSONResponse(body.model_dump(), error.status_code, headers)


def documented(reasons: Mapping[int, str]) -> dict[int | str, dict[str, Any]]:
    """A route's refusals, for the OpenAPI document."""
    guarded = {401: "The key is missing or wrong", 403: "The page's origin is not allowed"}
    return {
        status: {"model": DeepgramError, "description": why}
        for status, why in {**guarded, **reasons}.items()
    }
