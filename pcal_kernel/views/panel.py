"""A set of figures that is built once and then only given new data."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from bokeh.models import ColumnDataSource

Columns = Mapping[str, Mapping[str, Any]]  # source name -> column name -> values


@dataclass(frozen=True)
class Panel:
    layout: Any
    sources: Mapping[str, ColumnDataSource]


def sources_of(columns: Columns) -> dict[str, ColumnDataSource]:
    return {name: ColumnDataSource(dict(data)) for name, data in columns.items()}
