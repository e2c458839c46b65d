"""Reads JSON as people send it, within limits, and writes it quickly."""

import json
import re
from typing import Any

import jiter
import numpy as np
import orjson
from pydantic import BaseModel

from app.problems import Problem
from app.settings import MEGABYTE, JsonLimits
from engines.errors import Refusal

# What parsing and validating spend on a list, an object, an item and a key, in bytes.
_BYTES_FOR = {"[": 72, "{": 200, ",": 64, ":": 64}
_NOT_STRUCTURE = bytes(set(range(256)) - set(b'[]{},:"'))
_DEPTH_CHANGE = np.zeros(256, np.int8)
_DEPTH_CHANGE[list(b"[{")] = 1
_DEPTH_CHANGE[list(b"]}")] = -1
_BLOCK = MEGABYTE

_HINTS = (
    (re.compile(rb"[:,\[]\s*[-+]?(NaN|Infinity|nan|inf)\b"), "NaN and Infinity are not JSON; send a finite number"),
    (re.compile(rb"[{,]\s*'"), "JSON wants double quotes, not single ones"),
    (re.compile("“|”".encode()), "JSON wants straight quotes, not curly ones"),
    (re.compile(rb":\s*(True|False|None)\b"), "JSON spells them true, false and null"),
    (re.compile(rb"\s(//|/\*|#)"), "JSON has no comments"),
    (re.compile(rb":\s*[-\d.]+\s*%"), "write 5% as 0.05"),
)


def as_utf8(text: bytes) -> bytes:
    """JSON in UTF-8, UTF-16 or UTF-32, with or without a byte-order mark, as plain UTF-8."""
    if text[:1] == b"{" and text[1:2] != b"\0":
        return text
    encoding = json.detect_encoding(text)
    try:
        return text if encoding == "utf-8" else text.decode(encoding).encode()
    except UnicodeError:
        raise Problem(400, f"The body starts as {encoding} but is not valid in it; send it as UTF-8.") from None


def load_json(text: bytes, limits: JsonLimits) -> Any:
    """Parse a document. NaN and repeated keys are a 400; too deep or too large a structure is refused unparsed."""
    text = as_utf8(text)
    if len(text) * _BYTES_FOR["{"] > limits.memory_bytes or text.count(b"{") + text.count(b"[") > limits.depth:
        _check_structure(text, limits)
    try:
        return jiter.from_json(text, allow_inf_nan=False, catch_duplicate_keys=True)
    except ValueError as fault:
        raise Problem(400, _explain(text, str(fault))) from None


def dump_json(data: Any) -> bytes:
    """Plain data, NumPy values and wire types as compact UTF-8 JSON."""
    return orjson.dumps(data, default=_plain, option=orjson.OPT_SERIALIZE_NUMPY)


def _plain(value: Any) -> Any:
    return value.model_dump(mode="json", by_alias=True) if isinstance(value, BaseModel) else value.tolist()


def _check_structure(text: bytes, limits: JsonLimits) -> None:
    marks = text.replace(b"\\\\", b"").replace(b'\\"', b"").translate(None, _NOT_STRUCTURE).replace(b'""', b"")
    codes = np.frombuffer(marks, np.uint8)
    depth, quoted, needed = 0, False, 0
    for start in range(0, len(codes), _BLOCK):
        block = codes[start : start + _BLOCK]
        in_text = np.logical_xor.accumulate(block == ord('"')) ^ quoted
        quoted, block = bool(in_text[-1]), block[~in_text]
        depths = depth + np.cumsum(_DEPTH_CHANGE[block], dtype=np.int32)
        if depths.max(initial=0) > limits.depth:
            raise Refusal("", f"lists and objects are nested more than {limits.depth} deep; no request needs that")
        depth = int(depths[-1]) if len(depths) else depth
        for mark, size in _BYTES_FOR.items():
            needed += size * int(np.count_nonzero(block == ord(mark)))
        if needed > limits.memory_bytes:
            raise Refusal(
                "", f"the body has too many values to read in {limits.memory_bytes / MEGABYTE:,.0f} MB; split it"
            )


def _explain(text: bytes, fault: str) -> str:
    if not text.strip():
        return "The body is empty; send the request as JSON."
    if "duplicate key" in fault:
        return f"A key is repeated: {fault.removeprefix('Detected ')[:200]}. Give each field once."
    if "invalid unicode" in fault:
        return f"The body is not UTF-8 or UTF-16: {fault}. Save it as UTF-8."
    hint = next((f"; {hint}" for pattern, hint in _HINTS if pattern.search(text, 0, _BLOCK)), "")
    return f"The body is not JSON: {fault}{hint}."
