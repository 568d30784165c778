import matplotlib
import numpy as np
import pandas as pd
import pytest

import clic
from clic_plugins.kernels import Mixed, Regression
from tests.plot.helpers import DOLLARS, LONG, SCRIPT, quick

matplotlib.use("agg")


@pytest.fixture(autouse=True)
def close_figures():
    yield
    from matplotlib import pyplot

    pyplot.close("all")


@pytest.fixture(scope="session")
def varied():
    """A view of every kind, with missing values, on two groups of 60 and 30."""
    rng, group = np.random.default_rng(0), (np.arange(90) % 3 == 0).astype(int)
    table = pd.DataFrame({name: 12 * group + rng.normal(size=90) for name in ("p1", "p2", "m", "x")})
    wide = {f"w{j}": 12 * group * (j >= 17) + rng.normal(size=90) for j in range(20)}
    table = table.assign(**wide, kind=np.array(["u", "v"])[group], y=table["x"] + rng.normal(size=90))
    table.loc[:2, "p1"] = table.loc[5, "m"] = table.loc[6:7, list(wide)] = table.loc[8, "w0"] = np.nan
    views = {
        "pair": clic.View("p*", "gaussian"),
        "wide": clic.View("w*", "gaussian"),
        "mixed": clic.View(["m", "kind"], Mixed({"m": "gaussian", "kind": "categorical"})),
        "line": clic.View("y", Regression(on="x")),
    }
    return quick(views, table, warmup=60)


@pytest.fixture(scope="session")
def hostile():
    """Every kind of name is one that HTML or matplotlib would read as markup."""
    rng, group = np.random.default_rng(0), np.arange(12) % 2
    names = [SCRIPT, DOLLARS, "$x_", "_leading", LONG, "Größe Ω", "a\nb\x01", *"vwxyz"]
    columns = {name: 9 * group + rng.normal(size=12) for name in (SCRIPT, DOLLARS, LONG)}
    table = pd.DataFrame(columns | {"$x_": np.array([SCRIPT, DOLLARS])[group]}, names)
    views = {
        SCRIPT: clic.View([SCRIPT, DOLLARS], "gaussian"),
        DOLLARS: clic.View("$x_", "categorical"),
        "_leading": clic.View([LONG], "gaussian"),
    }
    return quick(views, table)
