"""Stored products: ECSV, JSON and text, each written whole or not at all, and never over an input."""

import io
import json
import math
import secrets
from collections.abc import Iterable, Mapping
from contextlib import suppress
from os import PathLike, fspath
from pathlib import Path
from typing import Any

import astropy.units as u
import numpy as np
from astropy.table import Table
from astropy.time import Time

from pcal_kernel.errors import InputError
from pcal_kernel.formats.dates import offline
from pcal_kernel.formats.text import CodePageText, FilePath, read_text

FORMAT_VERSION = 1

Inputs = FilePath | Iterable[FilePath]


def write_text(text: str, path: FilePath, *, inputs: Inputs = ()) -> Path:
    """`write_bytes` for text, in UTF-8 unless it carries its own code page."""
    if isinstance(text, CodePageText):
        return write_bytes(text.data, path, inputs=inputs)
    return write_bytes(text.encode("utf-8", errors="replace"), path, inputs=inputs)


def write_bytes(content: bytes, path: FilePath, *, inputs: Inputs = ()) -> Path:
    """Write under a temporary name, then rename. Refuses if `path` is one of the files `inputs`."""
    target = Path(path).expanduser()
    temporary = target.parent / f".{secrets.token_hex(8)}.part"
    try:
        for source in map(Path, [inputs] if isinstance(inputs, str | PathLike) else inputs):
            if target.exists() and source.expanduser().exists() and target.samefile(source.expanduser()):
                raise InputError("this file is an input and would be overwritten. Write to another name.", path)
        target.parent.mkdir(parents=True, exist_ok=True)
        temporary.write_bytes(content)
        temporary.replace(target)
    except OSError as error:
        raise InputError(f"cannot write in {target.parent} ({error.strerror}). Choose another place.", path) from None
    finally:
        with suppress(OSError):
            temporary.unlink()
    return target


def write_table(table: Table, path: FilePath, *, inputs: Inputs = ()) -> Path:
    """Write a table as ECSV, with its units, its `meta` and a `format_version`. Never writes over `inputs`."""
    stored = table.copy(copy_data=False)
    stored.meta = {**_plain(table.meta), "format_version": FORMAT_VERSION}
    stream = io.StringIO(newline="\n")
    with offline():
        for name in stored.colnames:
            if isinstance(stored[name], Time) and stored[name].precision < 6:
                time = stored[name].copy()
                time.precision = 6
                stored[name] = time
        stored.write(stream, format="ascii.ecsv")
    return write_text(stream.getvalue().replace("\r\n", "\n"), path, inputs=inputs)


def write_json(content: Mapping[str, Any], path: FilePath, *, inputs: Inputs = ()) -> Path:
    """Write strict JSON with a `format_version`. NaN becomes null, and a quantity {"value": ..., "unit": ...}."""
    stored = jsonable({"format_version": FORMAT_VERSION, **content})
    return write_text(json.dumps(stored, indent=2, ensure_ascii=False, allow_nan=False) + "\n", path, inputs=inputs)


def read_json(path: FilePath) -> dict[str, Any]:
    """Read what `write_json` wrote."""
    text = read_text(path)
    try:
        content = json.loads(text)
    except (ValueError, RecursionError) as error:
        cause, line = getattr(error, "msg", "too large"), getattr(error, "lineno", None)
        raise InputError(f"not valid JSON ({cause}). Correct it, or write it again.", path, line) from None
    if not isinstance(content, dict):
        raise InputError("expected a JSON object, which starts with {. Check the file name.", path)
    check_version(content, path)
    return content


def check_version(meta: Mapping[str, Any], path: FilePath) -> None:
    """Refuse a product that a later pcal wrote in a form unknown to this one."""
    version = meta.get("format_version", FORMAT_VERSION)
    if str(version) not in map(str, range(1, FORMAT_VERSION + 1)):
        message = f"its format_version is {version}, but this pcal reads up to {FORMAT_VERSION}. Install a newer pcal."
        raise InputError(message, path)


def _plain(value: Any) -> Any:
    """Metadata in the types that YAML stores: paths as text, numpy scalars as Python's."""
    if isinstance(value, Mapping):
        return {str(key): _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    return fspath(value) if isinstance(value, PathLike) else value.item() if isinstance(value, np.generic) else value


def jsonable(value: Any) -> Any:
    if isinstance(value, u.Quantity):
        return {"value": jsonable(value.value), "unit": str(value.unit)}
    if isinstance(value, Time):
        with offline():
            return jsonable(value.utc.isot)
    if isinstance(value, Mapping):
        return {str(key): jsonable(item) for key, item in value.items()}
    if isinstance(value, np.ndarray | np.generic):
        return jsonable(value.tolist())
    if isinstance(value, list | tuple):
        return [jsonable(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else _plain(value)
