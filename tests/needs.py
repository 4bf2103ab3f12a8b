"""What some tests need from the machine. Where it is missing they skip; in CI that is a failure."""

import os
import shutil
import socket
from pathlib import Path

import pytest

ROOT = Path(__file__).parent.parent


def missing(reason):
    if os.environ.get("CI"):
        pytest.fail(f"{reason}, and CI must not skip")
    pytest.skip(reason)


def program(name):
    search = os.pathsep.join([os.environ.get("PATH", ""), "/usr/sbin"])
    return shutil.which(name, path=search) or missing(f"{name} is not installed")


def evaluation_data(name):
    """A folder of real logs, which may not be redistributed and so lies beside the checkout."""
    folder = ROOT.parent / "shared" / "data" / name
    return folder if folder.is_dir() else missing(f"the evaluation data {name} is not in ../shared/data")


def free_port():
    with socket.socket() as listener:
        listener.bind(("127.0.0.1", 0))
        return listener.getsockname()[1]
