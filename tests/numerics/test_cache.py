"""A cache of compiled code that is damaged or cannot be written costs time, and nothing else."""

import errno
import runpy
import sys
from types import ModuleType

import pytest
from numba.core.caching import IndexDataCacheFile

SOURCE = "from twin.numerics.compiled import kernel\n@kernel\ndef double(x):\n    return 2 * x\n"


@pytest.fixture
def start(tmp_path, monkeypatch):
    """Each call gives the kernel as a new process would have it."""
    module = ModuleType("doubling")
    module.__file__ = str(tmp_path / "doubling.py")
    (tmp_path / "doubling.py").write_text(SOURCE)
    monkeypatch.setitem(sys.modules, "doubling", module)
    monkeypatch.setattr("numba.core.config.CACHE_DIR", "")
    return lambda: runpy.run_path(module.__file__, run_name="doubling")["double"]


def zero_a_block(data):
    at = data.index(b"\x7fELF") + 64 if b"\x7fELF" in data else len(data) // 4
    return data[:at] + bytes(64) + data[at + 64 :]


@pytest.mark.parametrize("suffix", ["nbc", "nbi"])
@pytest.mark.parametrize("damage", [lambda _: b"", lambda data: data[: len(data) // 2], zero_a_block])
def test_a_damaged_file_is_a_miss_and_is_replaced(tmp_path, start, suffix, damage):
    assert start()(21) == 42
    (file,) = tmp_path.glob(f"__pycache__/*.{suffix}")
    file.write_bytes(damage(file.read_bytes()))
    again = start()
    assert again(21) == 42 and not again.stats.cache_hits
    healed = start()
    assert healed(21) == 42 and healed.stats.cache_hits


def test_a_full_disk_is_a_miss(start, monkeypatch, caplog):
    def full(*_):
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(IndexDataCacheFile, "_save_data", full)
    assert start()(21) == 42 and start()(0.5) == 1
    assert caplog.text.count("cannot be cached (No space left on device)") == 1
