"""Numbers written with a unit, as a limit or as a date never become categories, in files or in frames."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from clic import ClicError, ClicWarning, read_table
from clic.tables import select
from clic.tables.suspicions import missing_codes

pytestmark = pytest.mark.filterwarnings("error")

NUMBERS = [round(0.37 * k + 1, 2) for k in range(20)]


@pytest.fixture(params=["file", "frame"])
def column(request, tmp_path):
    """The column that a view gets from these cells."""

    def get(cells, **options):
        data = pd.DataFrame({"y": range(len(cells)), "x": cells})
        if request.param == "file":
            data.to_csv(tmp_path / "table.csv", index=False)
            data = tmp_path / "table.csv"
        return select(data, {"v": ["x"]}, {}, **options).tables["v"]["x"]

    return get


@pytest.mark.parametrize(
    "form", ["{}%", "{} %", "${}", "{} €", "USD {}", "{}kg", "{} mg/dL", "{}°C", "{} kg/m2", "{}x"]
)
def test_one_unit_throughout_gives_the_numbers(column, form):
    np.testing.assert_array_equal(column([*map(form.format, NUMBERS), None, "n/a"]), [*NUMBERS, np.nan, np.nan])


def test_sums_of_money_keep_their_signs_and_marks(tmp_path):
    (path := tmp_path / "t.csv").write_text('a,b\n"$1,200.50",1\n-$3.00,2\n($4.25),3\n')
    assert read_table(path)["a"].tolist() == [1200.5, -3, -4.25]
    path.write_text("a;b\n12,5 %;1\n7 %;2\n")
    assert read_table(path)["a"].tolist() == [12.5, 7]


@pytest.mark.parametrize(
    ("cells", "message"),
    [
        (["<0.01"] * 30 + NUMBERS, "'<0.01'.* limit.*missing="),
        (["<0.01"] * 30 + ["0.5"], "'<0.01'.* limit"),
        (["ND", "< LOD"] * 30 + NUMBERS, "'ND'.* limit"),
        ([*NUMBERS, "≥100"], "'≥100'.* limit"),
        (["pending"] * 30 + NUMBERS, "'pending' among numbers"),
        (["3 kg", "4 kg", "500 g"], "'500 g'.*one unit"),
        (["30%", "40%", "50%", "0.3"], "'0.3'.*one unit"),
        ([*NUMBERS, "5 kg"], "'5 kg'.*one unit"),
        (["30%", "40%", "50%", "lost"], "'lost'.*'30%'"),
        ([f"{x} ± 0.2" for x in NUMBERS], "more than a number"),
        ([f"pH {x}" for x in NUMBERS], "more than a number"),
        ([*range(6000), "6ooo", 6001], "'6ooo'"),
        ([f"{110 + k}/80" for k in range(20)], "more than a number"),
        *(
            (pd.date_range("2024-01-03 10:30", periods=3, freq="11D").strftime(form).tolist(), "date.*days")
            for form in ("%Y-%m-%d", "%d/%m/%Y", "%m/%d/%y", "%d.%m.%Y", "%d-%b-%y", "%B %d, %Y", "%Y-%m-%dT%H:%M:%SZ")
        ),
    ],
    ids=lambda value: str(value)[:20],
)
def test_what_is_neither_numbers_nor_categories_is_refused_unless_declared(column, cells, message):
    cells = list(map(str, cells))
    with pytest.raises(ClicError, match=f"column 'x', row .*{message}.*categorical"):
        column(cells)
    assert column(cells, as_text=["x"]).iloc[-1] == cells[-1]


@pytest.mark.parametrize(
    "levels",
    [
        ["<18", "18-64", ">64"],
        ["<50", ">=50"],
        ["1a", "1b", "2a", "3c"],
        ["1st", "2nd", "3rd"],
        ["T1", "T2", "T3"],
        ["AA", "Aa", "aa"],
        ["A+", "A-", "A", "A*"],
        ["0/0", "0/1", "1/1"],
        ["6 months", "1 year", "2 years"],
        ["2 doses", "booster", "none given"],
        [f"{age}-{age + 4}" for age in range(0, 90, 5)],
        [f"{number}{letter}" for number in range(1, 13) for letter in "ABCDEFGH"],
        [f"C{code}.9" for code in range(30, 60)],
        [f"{number}T" for number in range(101, 131)],
        [f"{number:03}M" for number in range(30)],
        ["May", "June", "ND"],
    ],
    ids=lambda levels: levels[0],
)
def test_categories_with_digits_stay_categories(column, levels):
    assert column(levels * 5).tolist() == levels * 5


def test_a_letter_is_a_unit_only_if_the_values_repeat(column):
    ids = [f"{number}M" for number in range(101, 131)]
    assert column(ids).tolist() == ids
    assert column(["12V", "5V", "12V"]).tolist() == [12, 5, 12]


@pytest.mark.parametrize("odd", ["SÃO TOMÉ", "São Tomé.", "Sao Tome", "São  Tomé", "São_Tomé"])
def test_spellings_of_one_level_are_pointed_out(column, odd):
    with pytest.warns(ClicWarning, match=f"'x' has the categories .*{odd}.* spellings"):
        column(["São Tomé", "Peru", odd])


@given(st.lists(st.text("0123456789.,%$<-/: kge", max_size=6), min_size=1, max_size=8))
@pytest.mark.filterwarnings("ignore:.*spellings")
def test_any_text_gives_a_column_or_a_clear_error(cells):
    try:
        found = select(pd.DataFrame({"x": cells}), {"v": ["x"]}, {}).tables["v"]["x"]
    except ClicError as error:
        assert "column 'x'" in str(error)
    else:
        assert len(found) == len(cells)


@pytest.mark.parametrize(
    ("others", "code"),
    [(np.linspace(-2, 2, 27), -999), (np.linspace(500, 9000, 27), -999), (np.arange(27) % 5 + 1, 99), (NUMBERS, 9999)],
)
def test_a_code_for_missing_is_pointed_out(tmp_path, others, code):
    pd.DataFrame({"x": [code] * 3 + list(others), "y": 1.5}).to_csv(path := tmp_path / "t.csv", index=False)
    with pytest.warns(ClicWarning, match=f"'x'.* {code} .3 in all.*code for missing.*missing={code}"):
        read_table(path)
    assert read_table(path, missing=code)["x"].isna().sum() == 3


def test_ordinary_extremes_are_no_codes():
    counts = np.random.default_rng(0).poisson(2, (30, 100))
    counts[0, 0] = 99
    frame = pd.DataFrame(
        {"age": np.linspace(18, 99, 30), "side": np.arange(30) % 3 - 1, "flag": np.arange(30) % 2 * 99}
    )
    assert missing_codes(frame) == missing_codes(pd.DataFrame(counts)) == []
