import sys

import attrs
import matplotlib
import numpy as np
import pytest
from matplotlib import pyplot

import clic
from tests.plot.helpers import DOLLARS, LONG, SCRIPT, Page, notes
from tests.problems import small_table


@pytest.fixture
def report(tmp_path):
    def written(fit, **options):
        fit.report(path := tmp_path / "report.html", overwrite=True, **options)
        return Page(path.read_text(encoding="utf-8"))

    return written


@pytest.fixture
def no_matplotlib(monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib", None)


class Altered:
    """A run's source, as if it had stopped after `draws` or had another header."""

    def __init__(self, fit, draws, **header):
        source = fit._source
        self.header, self.counts = attrs.evolve(source.header, **header), [draws] * len(source.counts)
        self.widths, self.read = source.widths, source.read


def test_the_report_is_self_contained_and_shows_names_as_text(hostile, report):
    before = dict(matplotlib.rcParams)
    page = report(hostile)
    assert [tag for tag, _ in page.tags if tag in ("script", "link", "iframe", "object")] == ["script"]  # its own
    links = [own[key] for _, own in page.tags for key in ("src", "href") if key in own]
    assert all(link.startswith(("#", "data:image/svg+xml")) for link in links)
    assert all(name in page.text for name in (f"View {SCRIPT}", f"View {DOLLARS}", LONG))
    assert len(pictures := page.pictures()) >= 10 and {SCRIPT, DOLLARS} <= set(pictures[0])
    assert all(len(own["alt"]) > 20 for tag, own in page.tags if tag == "img")
    assert page.text.index(hostile.summary().warnings[0]) < page.text.index("cluster sizes")
    assert dict(matplotlib.rcParams) == before and not pyplot.get_fignums()


def test_without_matplotlib_the_tables_are_still_the_fits(fit, report, no_matplotlib):
    page = report(fit)
    assert not page.pictures() and "extra `plot`" in page.text
    (rows,) = page.rows("contingency")
    assert [list(map(int, row[1:])) for row in rows[2:]] == fit.contingency("a", "b").to_numpy().tolist()
    column, parameter, *cells = page.rows("profiles")[0][1]
    shown = [float(each.strip("(,)")) for each in cells[1].split()]
    assert shown == pytest.approx(list(fit.profiles("a").loc[1, parameter, column]), rel=0.005)


def test_the_report_names_its_input_and_explains_its_terms(fit, report, no_matplotlib):
    page = report(fit)
    for words in (
        "Input: ",
        "DataFrame",
        "rho sets how",
        "TARI rescales",
        "ESS (effective",
        "can differ from the number",
    ):
        assert words in page.text
    (rows,), disputed = page.rows("entities"), fit.agreement().disputed.index
    assert [row[0] for row in rows[1:] if row[-1] == "disagree"] == sorted(disputed, key=lambda id: int(id[1:]))
    assert len(rows) == 61 and len(disputed) == 6 and len(page.rows("adherence")[0]) == 3


def test_known_labels_and_survival_stand_beside_the_clusters(fit, report, no_matplotlib):
    table = small_table()
    known = table[["x"]].assign(kind=table["first"].map({0: "p", 1: "q"}), days=np.arange(60.0), died=table["first"])
    page = report(fit, against=known.iloc[::-1])
    survival, kinds, *_ = page.rows("beside")
    assert [row[:3] for row in survival[1:]] == [["0", "40", "0"], ["1", "20", "20"]]
    assert kinds == [["cluster", "p", "q"], ["0", "40", "0"], ["1", "0", "20"]] and "ARI 1.00" in page.text
    for options, message in (
        ({"against": known, "survival": ("day", "died")}, "Did you mean 'days'"),
        ({"against": known, "survival": "days"}, "two columns"),
        ({"survival": ("days", "died")}, "give against too"),
        ({"against": table[["x"]]}, "no column but those"),
        ({"against": known.rename(index=str.upper)}, "has 0 of the fit's 60 ids"),
    ):
        with pytest.raises(clic.ClicError, match=message):
            report(fit, **options)


def test_entities_without_data_are_set_apart_in_tables(varied, report, no_matplotlib):
    page = report(varied)
    assert page.rows("contingency")[0][1][-1] == "no data"
    assert [row[0] for row in page.rows("entities")[0][1:] if "no data" in row[2]] == ["6", "7"]


def test_a_wide_views_profiles_are_the_columns_that_differ_most(varied, report, no_matplotlib):
    page = report(varied)
    columns = list(dict.fromkeys(row[0] for row in page.rows("profiles")[1][1:]))
    assert len(columns) == 12 and set(columns[:3]) == {"w17", "w18", "w19"}
    assert "The 12 of 20 columns or levels that differ most" in page.text


def test_a_kernel_without_profiles_costs_only_its_own_table(fit, report, no_matplotlib, monkeypatch):
    def refuse(view):
        raise clic.ClicError("No kernel is named 'mine'.")

    monkeypatch.setattr(fit, "profiles", refuse)
    page = report(fit)
    assert "No kernel is named 'mine'." in page.text and page.rows("contingency") and not page.rows("profiles")


def test_the_path_is_checked_before_any_work(fit, tmp_path, no_matplotlib, monkeypatch):
    (path := tmp_path / "old.html").write_text("old")
    with monkeypatch.context() as patch:
        patch.setattr(fit, "summary", None)
        for target, message in ((path, "already exists"), (tmp_path / "no" / "a.html", "does not exist")):
            with pytest.raises(clic.ClicError, match=message):
                fit.report(target)
    assert path.read_text() == "old"
    fit.report(path, overwrite=True)
    assert "CLIC report" in path.read_text(encoding="utf-8") and list(tmp_path.iterdir()) == [path]


def test_the_notebook_display_reads_no_labels_and_styles_nothing_else(hostile, no_matplotlib):
    source, read = Altered(hostile, 20), []
    source.read = lambda name, *rest: read.append(name) or hostile._source.read(name, *rest)
    page = Page(clic.Fit(source)._repr_html_())
    assert set(read) == {"n_clusters", "ari"}
    assert not {tag for tag, _ in page.tags} & {"script", "style"}
    views, pairs = page.rows(None)
    assert tuple(row[0] for row in views[1:]) == hostile.views
    assert pairs[1][1].startswith(f"{float(hostile.posterior['ari'].mean(['chain', 'draw']).max()):.2f}")


def test_unfinished_and_approximate_fits_are_flagged(fit):
    empty = Page(clic.Fit(Altered(fit, 0))._repr_html_()).text
    assert "unfinished, with 0 of 400" in empty and "no draws yet" in empty
    doubtful = clic.Fit(Altered(fit, 10, approximate=True))
    assert "is approximate" in doubtful._repr_html_() and "Warning" not in fit._repr_html_()
    assert "The schedule is approximate. The run is unfinished." in notes(clic.plot.dependence(doubtful))
