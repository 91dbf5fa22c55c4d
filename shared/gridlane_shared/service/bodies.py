"""Request bodies: bounded in size and depth, read as JSON whatever their type, parsed off the event loop."""

import json
import re
from typing import Any, TypeVar

import numpy as np
from fastapi import Request
from pydantic import BaseModel
from starlette.concurrency import run_in_threadpool

from gridlane_shared.casefile import parse_json
from gridlane_shared.service.problems import Refusal
from gridlane_shared.service.protocol import MAX_SMALL_BODY_BYTES
from gridlane_shared.text import decode, refusal
from gridlane_shared.validation import parse

MAX_DEPTH = 16  # a case nests five deep
NOT_STRUCTURE = bytes(set(range(256)) - set(b'"[]{}'))
ESCAPED_SURROGATE, SURROGATE = re.compile(r"\\u[dD][89a-fA-F]"), re.compile(r"[\ud800-\udfff]")
BODY_MODELS: dict[str, type[BaseModel]] = {}
M = TypeVar("M", bound=BaseModel)


def takes(model: type[BaseModel]) -> dict[str, Any]:
    """The `openapi_extra` of a route that reads `model`. Its schema is built only when it is asked for."""
    BODY_MODELS[model.__name__] = model
    schema = {"$ref": f"#/components/schemas/{model.__name__}"}
    return {"requestBody": {"required": True, "content": {"application/json": {"schema": schema}}}}


async def read_bytes(request: Request, limit: int, remedy: str = "") -> bytes:
    too_large = Refusal(413, "too_large", f"The body is over the limit of {limit:,} bytes. {remedy}".strip())
    declared = request.headers.get("content-length", "")
    if declared.isdecimal() and int(declared) > limit:
        raise too_large
    body = bytearray()
    async for chunk in request.stream():
        body += chunk
        if len(body) > limit:
            raise too_large
    return bytes(body)


def depth(text: str) -> int:
    """How deep the brackets outside strings nest."""
    unescaped = text.encode(errors="replace").replace(b"\\\\", b"").replace(b'\\"', b"")
    marks = np.frombuffer(unescaped.translate(None, NOT_STRUCTURE), np.uint8)
    quotes = marks == ord('"')
    brackets = marks[~(np.logical_xor.accumulate(quotes) | quotes)]
    opens = (brackets == ord("[")) | (brackets == ord("{"))
    return int(np.cumsum(np.where(opens, np.int8(1), np.int8(-1)), dtype=np.int32).max(initial=0))


def load(raw: bytes) -> tuple[str, Any]:
    """The body as text, and as plain data."""
    text = decode(raw)
    if not text.strip():
        raise refusal("empty_body", "body", "it is empty", "Send a JSON object")
    if depth(text) > MAX_DEPTH:
        raise refusal("too_deep", "body", f"it nests more than {MAX_DEPTH} deep", "Check its brackets")
    data = parse_json(text)
    if ESCAPED_SURROGATE.search(text) and SURROGATE.search(json.dumps(data, ensure_ascii=False)):
        raise refusal("not_text", "body", "a \\u escape is half of a character", "Send the text as UTF-8")
    return text, data


async def read(request: Request, model: type[M], limit: int = MAX_SMALL_BODY_BYTES) -> M:
    raw = await read_bytes(request, limit)
    return await run_in_threadpool(lambda: parse(model, load(raw)[1]))
