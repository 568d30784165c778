"""A built wheel, and an install from a git URL, hold all that the main job needs."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import clic
from tests.problems import assert_same_draws, small_table

ROOT = Path(__file__).parents[1]


def run(*command, **options):
    done = subprocess.run(list(map(str, command)), capture_output=True, text=True, **options)
    assert done.returncode == 0, done.stderr
    return done.stdout


@pytest.fixture
def source(tmp_path):
    (copy := tmp_path / "source").mkdir()
    for name in ("clic", "plugins"):
        shutil.copytree(ROOT / name, copy / name, ignore=shutil.ignore_patterns("__pycache__", "*.egg-info"))
    for name in ("pyproject.toml", "README.md"):
        shutil.copy(ROOT / name, copy)
    return copy


def install(what, target):
    run(sys.executable, "-m", "pip", "install", "--no-deps", "--no-build-isolation", "--target", target, what)


def shipped(*folders):
    files = (path.relative_to(folder.parent) for folder in folders for path in folder.rglob("*") if path.is_file())
    return {path for path in files if "__pycache__" not in path.parts}


@pytest.mark.long
def test_a_wheel_runs_outside_the_checkout_and_gives_the_draws_of_cached_code(source, tmp_path):
    run(sys.executable, "-m", "build", "--no-isolation", "--outdir", tmp_path / "dist", source)
    install(next(tmp_path.glob("dist/*.whl")), site := tmp_path / "site")
    small_table().to_csv(tmp_path / "t.csv")
    options = {"cwd": tmp_path, "env": os.environ | {"PYTHONPATH": str(site)}}
    where = run(
        sys.executable, "-c", "import clic, clic_plugins; print(clic.__file__, clic_plugins.__file__)", **options
    )
    assert where.count(str(site)) == 2
    words = "fit t.csv --view a=x --view b=y --kernel a=gaussian --draws 200 --seed 1 -o a.nc"
    done = subprocess.run([site / "bin" / "clic", *words.split()], capture_output=True, text=True, **options)
    assert "40, 20" in done.stdout and done.stderr.count("CLIC is compiling") == 1, done.stderr
    # The wheel compiled afresh, with helpers, and this process has its code from the cache.
    fresh = clic.open(tmp_path / "a.nc")
    assert_same_draws(fresh, clic.sample(fresh.model, tmp_path / "t.csv", **fresh.settings))


@pytest.mark.skipif(not shutil.which("git"), reason="git is not installed")
def test_an_install_from_a_git_url_has_every_file(source, tmp_path):
    for words in ("init -q", "add .", "-c user.name=test -c user.email=test@example.org commit -qm test"):
        run("git", *words.split(), cwd=source)
    install(f"git+{source.as_uri()}", site := tmp_path / "site")
    assert shipped(site / "clic", site / "clic_plugins") == shipped(ROOT / "clic", ROOT / "plugins" / "clic_plugins")
