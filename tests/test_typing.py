"""What the manual writes must pass a user's type checker."""

import subprocess
import sys
from importlib import resources
from pathlib import Path

import pytest

from tests.pages import BLOCK

ROOT = Path(__file__).parents[1]
FIRST_CALLS = """
import clic
from clic_plugins.kernels import Gaussian, Mixed, Regression

clic.View("a")
clic.View(["a", "b"], "gaussian", clic.GammaPrior(2, 1), None, power="auto", adjust="batch")
clic.Model({"a": clic.View("a", Mixed({"a": Regression("x"), ("b", "c"): Gaussian("full")}))}, rho="independent")
clic.View("a", gamma="large")  # type: ignore[arg-type]
clic.View()  # type: ignore[call-arg]
"""


@pytest.mark.parametrize("package", ["clic", "clic_plugins"])
def test_the_packages_say_that_they_are_typed(package):
    assert (resources.files(package) / "py.typed").is_file()


@pytest.mark.long
def test_mypy_accepts_the_calls_in_the_manual(tmp_path):
    (tmp_path / "first_calls.py").write_text(FIRST_CALLS)
    for page in [ROOT / "README.md", *ROOT.glob("docs/*.md"), *ROOT.glob("tutorials/*.md")]:
        code = "\n".join(block["code"] for block in BLOCK.finditer(page.read_text(encoding="utf-8")))
        (tmp_path / f"page_{page.stem.replace('-', '_')}.py").write_text(code, encoding="utf-8")
    # A page is a notebook: it gives one name to several things.
    options = ["--allow-untyped-defs", "--allow-redefinition", "--follow-imports=silent"]
    command = [sys.executable, "-m", "mypy", *options, *tmp_path.glob("*.py")]
    done = subprocess.run(command, cwd=ROOT, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout
