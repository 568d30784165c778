"""Text that looks like a formula stays text."""

import re

import pandas as pd

from clic.tables import spreadsheet_safe


def test_formulas_are_guarded_and_numbers_are_not():
    frame = pd.DataFrame(
        {"=h": ["=1+1", "-2.5", None], "n": [-1.5, 2, 3], "c": pd.Categorical(["@a", "+b", "ok"])},
        index=pd.Index(["-x", " =y", "z"], name="+id"),
    )
    before = frame.copy()
    lines = spreadsheet_safe(frame).to_csv().splitlines()
    assert lines == ["'+id,'=h,n,c", "'-x,'=1+1,-1.5,'@a", "' =y,-2.5,2.0,'+b", "z,,3.0,ok"]
    assert frame.equals(before)


def test_each_level_of_an_index_is_guarded():
    frame = pd.DataFrame({"x": [1]}, index=pd.MultiIndex.from_tuples([("=a", -1)], names=["@p", "q"]))
    assert spreadsheet_safe(frame).to_csv().splitlines() == ["'@p,q,x", "'=a,-1,1"]


def test_no_cell_is_a_formula_where_the_locale_splits_at_other_marks():
    text = spreadsheet_safe(pd.DataFrame({"x": ["a;=1;b", 'a\t"+1', "a\n@b", "a;b"]})).to_csv()
    assert not re.search(r'[;\t\n][\s"]*[=+@]', text)
    assert "a;b" in text
