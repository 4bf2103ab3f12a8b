"""The project as it is installed."""

import ast
import os
import re
import subprocess
import sys
import tomllib
from importlib.metadata import packages_distributions

from tests.needs import ROOT, free_port, missing, program

PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]


def installed(source, folder):
    """Runs `twin` from a copy installed in `folder`, away from the checkout."""
    pip = [
        sys.executable,
        "-m",
        "pip",
        "install",
        "--quiet",
        "--no-deps",
        "--no-index",
        "--no-build-isolation",
    ]
    subprocess.run([*pip, "--target", folder / "site", source], check=True)

    def run(*arguments):
        environment = os.environ | {"PYTHONPATH": str(folder / "site")}
        command = [sys.executable, *map(str, arguments)]
        return subprocess.run(
            command, cwd=folder, env=environment, capture_output=True, text=True, check=True
        ).stdout

    assert run("-c", "import twin; print(twin.__file__)").startswith(str(folder))
    return lambda *arguments: run(folder / "site/bin/twin", *arguments)


def test_the_demo_runs_from_a_built_wheel(tmp_path):
    build = [sys.executable, "-m", "build", "--wheel", "--no-isolation", "--outdir", tmp_path, ROOT]
    subprocess.run(build, check=True, capture_output=True)
    shipped = (ROOT / "config.toml").read_text().replace(":1883", f":{free_port()}").replace(":9477", ":0")
    (tmp_path / "config.toml").write_text(shipped)
    twin = installed(next(tmp_path.glob("*.whl")), tmp_path)
    assert "Mon 09:00" in twin("demo", "--epochs", 3, "--pace", 0, "-c", "config.toml")


def test_it_installs_from_a_git_url_with_its_templates(tmp_path):
    program("git")
    if not (ROOT / ".git").exists():
        missing("this is not a git checkout")
    twin = installed(f"git+{ROOT.as_uri()}", tmp_path)
    assert "demo" in twin("--help")
    twin("init", "contact_center", "start")
    assert (tmp_path / "start/config.toml").exists()


def imports(folder):
    files = [path for path in (ROOT / folder).rglob("*.py") if "templates" not in path.parts]
    nodes = [node for path in files for node in ast.walk(ast.parse(path.read_text()))]
    return {each.name for node in nodes if isinstance(node, ast.Import) for each in node.names} | {
        node.module for node in nodes if isinstance(node, ast.ImportFrom) and not node.level
    }


def test_every_imported_package_is_declared():
    extras = PROJECT["optional-dependencies"]
    declared = {
        re.match(r"[\w-]+", each)[0]
        for each in PROJECT["dependencies"] + extras["dask"] + extras["sparkplug"]
    }
    # These come with Numba, pydantic, Typer and Dask.
    declared |= {"llvmlite", "pydantic-core", "click", "dask", "cloudpickle", "markupsafe"}
    outside = {name.split(".")[0] for name in imports("twin") | imports("connectors")}
    owners = packages_distributions()
    for name in outside - sys.stdlib_module_names - {"twin", "connectors"}:
        assert {each.lower().replace("_", "-") for each in owners[name]} & declared, name
