import re
import runpy
from pathlib import Path

import pytest

import clic
from clic.testing.kernels import capabilities
from clic_plugins import kernels
from tests import pages

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md")), *sorted(ROOT.glob("tutorials/*.md"))]


def named(page):
    return str(page.relative_to(ROOT))


def with_code():
    """The README and the tutorials make whole analyses with the default call, and the kernels' page compiles each."""
    for page in PAGES:
        if "```python" in page.read_text("utf-8"):
            is_quick = page.parent.name == "docs" and page.name != "kernels.md"
            yield pytest.param(page, id=named(page), marks=() if is_quick else pytest.mark.long)


@pytest.mark.parametrize("page", list(with_code()))
def test_a_pages_code_runs_and_draws_its_pictures(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (pictures := tmp_path / "pictures").mkdir()
    pages.run(page, pictures)
    assert {each.name for each in pictures.iterdir()} == set(re.findall(r"\(pictures/(.+?)\)", page.read_text("utf-8")))


@pytest.mark.parametrize("page", PAGES, ids=named)
def test_a_pages_links_lead_somewhere(page):
    links = re.findall(r"\]\((?!http)([^)#\s]+)[^)]*\)", re.sub(r"```.*?```", "", page.read_text("utf-8"), flags=re.S))
    assert [link for link in links if not (page.parent / link).exists()] == []


def test_the_contents_list_every_page_once():
    listed = re.findall(r"\]\((.+?)\)", (ROOT / "docs/index.md").read_text("utf-8"))
    others = {page.name for page in PAGES} - {"README.md", "index.md"}
    assert sorted(Path(link).name for link in listed) == sorted(others)


@pytest.mark.long
def test_the_demo_stores_a_fit_and_prints_its_summary(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    runpy.run_path(str(ROOT / "tutorials" / "demo.py"))
    assert str(clic.open("penguins.nc").summary()) in capsys.readouterr().out


def test_the_table_of_what_kernels_support_is_true():
    section = (ROOT / "docs/kernels.md").read_text("utf-8").split("## What each supports")[1].split("\n## ")[0]
    rows = [line.split("|")[1:] for line in section.splitlines() if line.startswith("| `")]
    assert {row[0].strip(" `").partition("(")[0] for row in rows} == set(kernels.__all__) - {"Auto", "Mixed"}
    for call, *cells in rows:
        has = set(capabilities(eval(call.strip(" `"), vars(kernels).copy())))
        assert has >= {"power", "split-merge", "FOLD"}, call
        assert [name in has for name in ("adjust", "transfer", "imputation")] == ["Yes" in x for x in cells[:3]], call
