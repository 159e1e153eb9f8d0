"""Installs the package as users would, outside the checkout, and runs the README's command."""

import shutil
import subprocess
import sys

import pytest

from tests.support import ROOT
from tests.test_docs import blocks, commands


@pytest.mark.slow
@pytest.mark.parametrize("source", ["wheel", "git"])
def test_an_installed_copy_runs(source, tmp_path):
    def run(*arguments):
        return subprocess.run(arguments, cwd=tmp_path, check=True, stdout=subprocess.PIPE, text=True).stdout

    if source == "git" and not (ROOT / ".git").exists():
        pytest.skip("this copy is not a git checkout")
    run(sys.executable, "-m", "venv", "env")
    pip, target = tmp_path / "env/bin/pip", f"git+{ROOT.as_uri()}"
    if source == "wheel":
        run(pip, "wheel", "--no-deps", ROOT)
        (target,) = tmp_path.glob("bappi-*.whl")
    run(pip, "install", "--no-compile", target)
    shutil.copytree(ROOT / "examples", tmp_path / "examples")
    readme = ROOT / "README.md"
    assert run(tmp_path / "env/bin/bappi", *commands(readme)[0]) == blocks(readme, "text")[0]
