"""Install the oldest release of each dependency that pyproject.toml allows, and try the program with them.

Usage: python .ci/lower_bounds.py [arguments for pytest]
"""

import re
import subprocess
import sys
import tempfile
import tomllib
import venv
from pathlib import Path

ROOT = Path(__file__).parent.parent
_EXTRAS = ("dask", "simpy", "sparkplug")
_TEST_TOOLS = ("hypothesis", "pytest", "pyyaml")
_TESTS = (
    "tests/app/commands/test_init_check.py",
    "tests/app/daemon/test_broker_limits.py",
    "tests/app/daemon/test_end_to_end.py",
    "tests/connectors",
    "tests/numerics",
    "tests/settings",
)


def lower_bounds() -> list[str]:
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    wanted = project["dependencies"] + [
        each for extra in _EXTRAS for each in project["optional-dependencies"][extra]
    ]
    return [f"{found[1]}=={found[2]}" for each in wanted if (found := re.match(r"([\w.-]+)>=([\w.]+)", each))]


def main(tests: list[str]) -> int:
    pins = lower_bounds()
    print("trying", *pins, flush=True)
    with tempfile.TemporaryDirectory() as folder:
        venv.create(folder, with_pip=True)
        python = Path(folder, "bin", "python")
        # What these depend on comes in its newest release, as it would for a user.
        for arguments in (
            ("pip", "install", "--quiet", f".[{','.join(_EXTRAS)}]", *pins, *_TEST_TOOLS),
            ("twin", "--help"),
            ("twin", "replay", "--help"),
            ("pytest", "--quiet", *(tests or _TESTS)),
        ):
            if code := subprocess.run([python, "-m", *arguments], cwd=ROOT).returncode:
                return code
    return 0


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
