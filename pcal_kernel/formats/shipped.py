"""The samples and notebooks that come with pcal, in a checkout and when installed."""

from pathlib import Path

from pcal_kernel.errors import InputError, unknown

_PACKAGE = Path(__file__).resolve().parents[1]


def shipped(folder: str) -> Path:
    """The folder "notebooks" or "data_samples"."""
    installed = _PACKAGE / "_shipped" / folder
    return installed if installed.is_dir() else _PACKAGE.parent / folder


def sample(name: str) -> Path:
    """Path of a sample file, named with or without its extension."""
    files = [
        path
        for path in sorted(shipped("data_samples").iterdir())
        if path.is_file() and path.suffix not in (".md", ".py")
    ]
    for path in files:
        if name in (path.name, path.stem):
            return path
    raise InputError(unknown("sample", name, (path.stem for path in files)))
