"""One report to be made, with everything checked that can be without a kernel."""

import os
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from pcal_kernel.errors import InputError
from pcal_kernel.reporting.folder import OWN_FILES, check_folder
from pcal_kernel.reporting.notebooks import Notebook, find_notebook, read_notebook
from pcal_kernel.reporting.parameters import Parameter, checked, declared


@dataclass(frozen=True)
class Job:
    name: str
    path: Path
    notebook: Notebook
    parameters: dict[str, Parameter]
    given: dict[str, Any]  # checked values that replace defaults; never `out`
    folder: Path

    @property
    def values(self) -> dict[str, Any]:
        """Every parameter as the report records it."""
        values = {name: each.default for name, each in self.parameters.items()} | self.given
        if "out" in values:
            values["out"] = self.folder.as_posix()
        return {name: self.parameters[name].source if value is ... else value for name, value in values.items()}

    def inputs(self) -> list[tuple[str, Path]]:
        """Each parameter that names an existing file, with that file."""
        values = {name: value for name, value in self.values.items() if name != "out"}
        named = [(name, text) for name, value in values.items() for text in _texts(value)]
        # Path.is_file would raise for text that is too long to be a path.
        return [(name, Path(text)) for name, text in named if os.path.isfile(text)]  # noqa: PTH113


def plan(name: str, given: Mapping[str, object], out: Path | None = None) -> Job:
    """Check a request for the report `name`, a shipped notebook or the path of another."""
    name, path = find_notebook(name)
    notebook = read_notebook(path)
    parameters = declared(notebook, path)
    # The notebook.ipynb of an earlier report repeats that report.
    injected = declared(notebook, path, "injected-parameters")
    earlier = {key: each.default for key, each in injected.items() if key != "out" and each.default is not ...}
    parameters = injected | parameters
    _check_data_count(name, given.get("data"), parameters.get("data"))
    values = checked({**earlier, **given}, parameters)
    data = list(_texts(values.get("data")))
    for text in data:
        if not os.access(text, os.F_OK):
            raise InputError(f'There is no file "{text}". Check the path; a relative one starts from {Path.cwd()}.')
    asked = values.pop("out", None)
    default = Path("reports", f"{name}-{Path(data[0]).stem}" if data else name)
    job = Job(name, path, notebook, parameters, values, out or Path(str(asked or default)))
    check_folder(job.folder, OWN_FILES, [path, *(file for _, file in job.inputs())])
    return job


def _check_data_count(name: str, data: object, parameter: Parameter | None) -> None:
    kinds = {kind.name for kind in parameter.kinds} if parameter else set()
    if isinstance(data, list) and len(data) > 1 and kinds and "list" not in kinds:
        raise InputError(f"{name} reads one file, and {len(data)} were given. Make a report for each.")


def data_argument(name: str, files: list[str]) -> str | list[str]:
    """The command line's DATA words as the notebook's `data` takes them."""
    path = find_notebook(name)[1]
    parameter = declared(read_notebook(path), path).get("data")
    kinds = {kind.name for kind in parameter.kinds} if parameter else set()
    return files if len(files) > 1 or ("list" in kinds and "str" not in kinds) else files[0]


def _texts(value: object) -> Iterator[str]:
    if isinstance(value, str):
        yield value
    elif isinstance(value, list | tuple | dict):
        for item in value.values() if isinstance(value, dict) else value:
            yield from _texts(item)
