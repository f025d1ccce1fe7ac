"""What an executed notebook hands back: results, notes or an error."""

import html
import math
import re
from collections.abc import Iterator
from typing import Any

from pcal_kernel.reporting.notebooks import Notebook

RESULTS = "application/vnd.pcal.results+json"
NOTE = "application/vnd.pcal.note+json"


class NotebookError(RuntimeError):
    """A notebook failed for another reason than its input."""


def results_of(notebook: Notebook) -> dict[str, Any]:
    """Every results bundle, merged in the order of the cells."""
    return {name: value for bundle in _bundles(notebook, RESULTS) for name, value in bundle.items()}


def notes_of(notebook: Notebook) -> list[str]:
    """The text of every note, once each."""
    return list(dict.fromkeys(str(bundle["text"]) for bundle in _bundles(notebook, NOTE) if "text" in bundle))


def _bundles(notebook: Notebook, mime: str) -> Iterator[dict[str, Any]]:
    for cell in notebook["cells"]:
        for output in cell.get("outputs", ()):
            if isinstance(bundle := output.get("data", {}).get(mime), dict):
                yield bundle


def strict(value: Any) -> Any:
    """`value` as strict JSON can hold it: what is not finite becomes null, and foreign types become text."""
    if isinstance(value, dict):
        return {str(key): strict(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [strict(item) for item in value]
    if isinstance(value, float):
        return value if math.isfinite(value) else None
    return value if isinstance(value, str | int | None) else repr(value)


def replaced(value: Any, old: str, new: str) -> Any:
    """A copy of nested outputs with `old` replaced by `new`, which stays text where it lands in HTML."""
    if isinstance(value, dict):
        return {
            key: replaced(item, old, html.escape(new) if key == "text/html" else new) for key, item in value.items()
        }
    if isinstance(value, list):
        return [replaced(item, old, new) for item in value]
    return value.replace(old, new) if isinstance(value, str) else value


def without_colours(text: str) -> str:
    return re.sub(r"\x1b\[[0-9;]*[A-Za-z]", "", text)
