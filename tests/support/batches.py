"""Batches that a test can hold still, and the processes around them."""

import subprocess
import time
from contextlib import contextmanager

import psutil

from support.commands import code, write_notebook

# Says which process runs it, and from n = 1 on waits for the test.
_WAITING = """
import os, pathlib, time
from IPython.display import display
pathlib.Path(gate, f"started-{os.getpid()}").write_text(str(n))
while n and not pathlib.Path(gate, "open").exists():
    time.sleep(0.05)
display({"application/vnd.pcal.results+json": {"square": n * n}}, raw=True)
"""


def waiting_notebook(path):
    return write_notebook(path, code('n: int = 0\ngate: str = ""', "parameters"), code(_WAITING))


def until(condition):
    deadline = time.monotonic() + 120
    while not (value := condition()):
        assert time.monotonic() < deadline, "waited in vain"
        time.sleep(0.05)
    return value


@contextmanager
def running(*command, **options):
    with subprocess.Popen(list(map(str, command)), **options) as process:
        try:
            yield process
        finally:
            process.kill()


def alive(process):
    try:
        return process.status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False
