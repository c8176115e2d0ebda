"""Installs the package outside the checkout, and runs the first example of its README."""

import os
import re
import subprocess
import sys
import venv
from pathlib import Path

import pytest

PACKAGE = Path(__file__).resolve().parents[1]
ROOT = PACKAGE.parents[1]


@pytest.mark.install
@pytest.mark.parametrize("source", ["wheel", "git"])
def test_first_example(source: str, target: str, tmp_path: Path) -> None:
    if source == "wheel":
        [requirement] = (ROOT / "dist").glob("slotgate-*.whl")
    else:
        requirement = f"git+{ROOT.as_uri()}#subdirectory=sdk/python"
    venv.create(tmp_path / "venv", symlinks=True)
    python = tmp_path / "venv" / "bin" / "python"
    subprocess.run(
        [sys.executable, "-m", "pip", "--python", python, "install", "-q", "--no-compile", requirement], check=True
    )

    example = re.search(r"```python\n(.*?)```", (PACKAGE / "README.md").read_text(), re.DOTALL)[1]
    environment = {name: value for name, value in os.environ.items() if name != "PYTHONPATH"}
    command = [python, "-c", example.replace("127.0.0.1:50051", target)]
    output = subprocess.check_output(command, cwd=tmp_path, env=environment, text=True, timeout=60)
    assert output.splitlines() == re.findall(r"print\(.*  # (.*)", example)
    assert list((tmp_path / "venv").glob("lib/*/site-packages/slotgate/py.typed"))
