"""Reads what clients send, within bounds, and words the refusals."""

import asyncio
import json
from collections.abc import Awaitable, Callable
from pathlib import Path
from typing import Any, TypeVar

import pydantic
from aiohttp import web
from aiohttp.http import HttpProcessingError

from icepixel_common.userfile import Mistakes

from ..errors import BadValue, Error
from ..plan.bundle import check_room
from ..plan.wording import complaint
from .guard import Forbidden

_PIECE_BYTES = 2**20
_STALL_S = 30

ModelT = TypeVar("ModelT", bound=pydantic.BaseModel)
T = TypeVar("T")


async def in_time(reading: Awaitable[T]) -> T:
    try:
        async with asyncio.timeout(_STALL_S):
            return await reading
    except (OSError, web.RequestPayloadError, HttpProcessingError) as error:
        raise Error("The request broke off, or its body is damaged.") from error


async def next_piece(request: web.Request) -> bytes:
    return await in_time(request.content.read(_PIECE_BYTES))


async def read_body(request: web.Request, max_bytes: int) -> bytes:
    body = bytearray()
    while piece := await next_piece(request):
        body += piece
        if len(body) > max_bytes:
            raise Forbidden(413, f"The body may have {max_bytes:,} bytes at most.")
    return bytes(body)


async def read_into(path: Path, read: Callable[[], Awaitable[bytes]], max_bytes: int) -> None:
    """`read` gives piece after piece."""
    with path.open("wb") as file:
        while piece := await in_time(read()):
            if file.tell() + len(piece) > max_bytes:
                raise Forbidden(413, f"The file may have {max_bytes >> 20:,} MiB at most.")
            check_room(path.parent, len(piece))
            await asyncio.to_thread(file.write, piece)


def parse_json(body: bytes | str) -> Any:
    try:
        return json.loads(body)
    except (ValueError, RecursionError):
        raise BadValue("The body must be a JSON object.") from None


def parse_as(model: type[ModelT], body: bytes) -> ModelT:
    data = parse_json(body or b"{}")
    try:
        json.dumps(data, ensure_ascii=False, allow_nan=False).encode()  # no file can hold half a character
        return model.model_validate(data)
    except pydantic.ValidationError as error:
        reasons = (f"{' '.join(map(str, found['loc'][:1]))}: {found['msg']}" for found in error.errors()[:10])
        raise BadValue("; ".join(reasons).replace("Value error, ", "")) from None
    except (ValueError, RecursionError):
        raise BadValue("The body has a number or a character that is none.") from None


def worded(error: Error) -> str:
    if not isinstance(error, Mistakes):
        return str(error)
    return "\n".join(str(complaint(mistake, error.data)) for mistake in error.mistakes)


def refusal(error: Error) -> web.Response:
    """For a file with mistakes, it also lists where each is, so that the page can point at the field."""
    if not isinstance(error, Mistakes):
        return problem(400, str(error))
    complaints = [complaint(mistake, error.data) for mistake in error.mistakes]
    listed = [each._asdict() | {"subject": each.subject} for each in complaints]
    return web.json_response({"error": worded(error), "mistakes": listed}, status=400)


def problem(status: int, message: str) -> web.Response:
    return web.json_response({"error": message}, status=status)
