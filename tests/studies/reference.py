"""The folder of reference data, which is not ours to ship. docs/studies.md gives its layout."""

import json
import os
from pathlib import Path
from typing import Any

import pandas as pd

from clic import ClicError
from tests.studies.scenarios import Scenario

VARIABLE = "CLIC_REFERENCE_DATA"


def available() -> bool:
    return bool(os.environ.get(VARIABLE))


def _file(name: str) -> Path:
    path = Path(os.environ[VARIABLE]) / name
    if not path.is_file():
        raise ClicError(f"There is no file {path}. Point {VARIABLE} at the reference folder, or unset it to simulate.")
    return path


def data_set(scenario: Scenario, seed: int) -> pd.DataFrame:
    """The paper's own data set if the folder is named, and otherwise a simulated one."""
    return pd.read_csv(_file(f"paper/{scenario.name}.csv")) if available() else scenario.simulate(seed)


def origin() -> str:
    return "the paper's data" if available() else f"simulated data, since {VARIABLE} is not set"


def expected() -> dict[str, dict[str, Any]]:
    """By scenario, the results of one long run of an independently written sampler."""
    return json.loads(_file("paper/expected.json").read_text())


def cpp() -> pd.DataFrame:
    return pd.read_csv(_file("real/cpp_paper_sample.csv"))
