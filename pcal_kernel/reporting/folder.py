"""A report's folder, which changes only once a run has succeeded and never at the cost of an input."""

import hashlib
import json
import os
import shutil
import tempfile
from collections.abc import Iterable
from pathlib import Path

from pcal_kernel.errors import InputError

REPORT, NOTEBOOK, RECORD = "report.html", "notebook.ipynb", "results.json"
OWN_FILES = (NOTEBOOK, REPORT, RECORD)


def sha256(path: Path) -> str:
    try:
        with path.open("rb") as file:
            return hashlib.file_digest(file, "sha256").hexdigest()
    except OSError as error:
        raise InputError(f"cannot be read ({error.strerror}).", path) from None


def files_in(folder: Path) -> list[str]:
    return sorted(path.relative_to(folder).as_posix() for path in folder.rglob("*") if path.is_file())


def check_folder(folder: Path, names: Iterable[str] = (), inputs: Iterable[Path] = ()) -> None:
    """Refuse a folder that cannot be written, or where writing `names` would cost the user a file."""
    remedy = "Choose another folder with --out."
    inputs = list(inputs)
    for parent in {folder, *((folder / name).parent for name in names)}:
        nearest = next(path for path in (parent, *parent.absolute().parents) if os.path.lexists(path))
        if not nearest.is_dir():
            raise InputError(f'"{nearest}" is a file, so nothing can be written into it. {remedy}')
        if not os.access(nearest, os.W_OK | os.X_OK):
            raise InputError(f'You may not write into "{nearest}". {remedy}')
    for name in names:
        target = folder / name
        if target.is_dir():
            raise InputError(f'"{target}" is a folder, and this run writes a file of that name. {remedy}')
        if _is_among(target, inputs):
            raise InputError(f'"{target}" is an input, and this run would overwrite it. {remedy}')
        if name == NOTEBOOK and target.is_file() and b'"papermill"' not in target.read_bytes():
            raise InputError(f'"{target}" is not from an earlier report, and this run would overwrite it. {remedy}')


def publish(staging: Path, folder: Path, inputs: Iterable[Path]) -> None:
    """Put the files of `staging` into `folder`, in place of the earlier run's.

    results.json goes first and comes last, so a folder that has one holds a whole run.
    """
    inputs = list(inputs)
    names = sorted(files_in(staging), key=lambda name: name == RECORD)
    check_folder(folder, names, inputs)
    folder.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(prefix=".pcal-", dir=folder) as beside:
        for number, name in enumerate(names):  # a full disk stops us here, before anything is replaced
            shutil.copyfile(staging / name, Path(beside, str(number)))
        for product in _earlier_products(folder):
            if not _is_among(product, inputs):
                product.unlink()
        (folder / RECORD).unlink(missing_ok=True)
        for number, name in enumerate(names):
            (folder / name).parent.mkdir(parents=True, exist_ok=True)
            Path(beside, str(number)).replace(folder / name)


def _earlier_products(folder: Path) -> list[Path]:
    """The products that results.json lists. One that has been edited since is the user's own."""
    try:
        listed = {
            folder / each["path"]: each["sha256"] for each in json.loads((folder / RECORD).read_bytes())["products"]
        }
    except (OSError, ValueError, KeyError, TypeError):
        return []
    inside = (path for path in listed if path.resolve().is_relative_to(folder.resolve()))
    return [path for path in inside if path.is_file() and sha256(path) == listed[path]]


def _is_among(path: Path, others: Iterable[Path]) -> bool:
    return path.exists() and any(other.exists() and path.samefile(other) for other in others)
