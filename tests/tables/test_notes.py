"""Ids that barely match, and views that repeat each other, are pointed out."""

import numpy as np
import pandas as pd
import pytest
from scipy import sparse

import clic
from clic.model.inputs import select_tables
from clic.model.notes import about_data, about_overlaps, overlaps

pytestmark = pytest.mark.filterwarnings("error::clic.ClicWarning")
NOISE = np.random.default_rng(0).normal(size=(4, 40, 3))


def tables_of(**data):
    return select_tables(clic.Model({name: clic.View(name) for name in data}), data)


def notes_on(**data):
    return list(dict.fromkeys(about_data(tables_of(**data))))


def named(form, which=0, first=0):
    return pd.DataFrame(NOISE[which], [form.format(first + each) for each in range(40)])


@pytest.mark.parametrize(
    ("one", "other", "difference"),
    [
        ("TCGA-AA-{:04}", "TCGA.AA.{:04}", "case, spaces or punctuation"),
        ("s{}", "S{} ", "case, spaces or punctuation"),
        ("{}-a", "X{}.a", "R's leading X"),
        ("{:03}", "{}", "leading zeros or R's leading X"),
        ("TCGA-AA-{:04}", "TCGA-AA-{:04}-01A", "an ending"),
        ("AC{:02}-1", "day1_AC{:02}-1", "a prefix"),
    ],
)
def test_the_spelling_under_which_ids_match_is_suggested(one, other, difference):
    (note,) = notes_on(a=named(one), b=named(other, 1))
    assert "Table 'a' shares no id (0 of 40) with the 40 of 'b': 40 more differ only" in note
    assert f"{difference}, as {one.format(0)!r} and {other.format(0)!r} do" in note


def test_tables_that_match_in_separate_groups_are_reported_pair_by_pair():
    data = {
        name: named(form, v)
        for v, (name, form) in enumerate(zip("abcd", ["p-{}", "p-{}", "p.{}", "p.{}"], strict=True))
    }
    (note,) = notes_on(**data)
    assert note.count("shares no id") == 4
    assert overlaps(tables_of(**data)).to_numpy().tolist() == [[40, False], *[[0, True]] * 4, [40, False]]
    assert "'a' and 'c' share 0" in next(about_overlaps(tables_of(**data)))


@pytest.mark.parametrize(("shared", "warned"), [(2, True), (9, True), (20, False), (39, False)])
def test_only_a_small_overlap_is_a_warning(shared, warned):
    data = {"a": named("s{}"), "b": named("s{}", 1, first=40 - shared)}
    assert [f"shares only {shared} of its 40 ids" in note for note in notes_on(**data)] == [True] * warned
    assert overlaps(tables_of(**data)).to_numpy().tolist() == [[shared, warned]]


def test_numbered_ids_that_only_partly_overlap_are_not_taken_for_misspelt():
    one, other = (pd.Series(0.0, map(str, range(first, first + 100))) for first in (0, 50))
    assert not notes_on(a=one, b=other)


@pytest.mark.parametrize(
    "change",
    [
        lambda x: x,
        lambda x: 32 - 1.8e150 * x,
        lambda x: np.round(2.54 * x, 2),
        lambda x: (x - x.mean(axis=0)) / x.std(axis=0),
        lambda x: np.exp(x)[:, ::-1],
        lambda x: np.where(NOISE[1] > 1, np.nan, 10 * x)[:, :2],
        lambda x: sparse.csr_array(x * 3),
    ],
)
def test_a_view_that_only_rescales_another_is_a_copy(change):
    (note,) = notes_on(a=NOISE[0], b=change(NOISE[0]))
    assert note.startswith("View 'b'")
    assert "is a copy of view 'a'" in note


def test_one_rescaled_column_is_shared_and_strong_dependence_is_no_copy():
    (note,) = notes_on(a=NOISE[0], b=np.column_stack([NOISE[1], 7 * NOISE[0, :, 2]]))
    assert "'b_3' is a copy of 'a_2'" in note
    groups = 100 * (np.arange(40) % 2)[:, None]
    assert not notes_on(a=NOISE[0] + groups, b=NOISE[1] + groups, c=np.zeros(40), d=np.full(40, np.nan))


def test_what_reading_a_file_had_to_say_travels_with_the_table(tmp_path):
    (path := tmp_path / "a.csv").write_text("id,x\np,1\nq,2\nr,4\nTotal,7\n")
    with pytest.warns(clic.ClicWarning, match="Total"):
        frame = clic.read_table(path)
    (note,) = notes_on(a=frame[["x"]])
    assert "Total" in note
