"""Doubts about a file's columns, kept with the frame until a view uses the column."""

import json
from collections.abc import Mapping
from typing import NamedTuple

import pandas as pd

_KEY = "clic_doubts"


class Doubt(NamedTuple):
    """Why a column that looks like numbers was left as text. `advice` is empty for a plain typo."""

    value: str
    place: str
    advice: str


def attach_doubts(frame: pd.DataFrame, doubts: Mapping[str, Doubt]) -> None:
    # One string, because pandas copies `attrs` deeply at every step and writes them to Parquet as JSON.
    if doubts:
        frame.attrs[_KEY] = json.dumps(doubts)


def doubts_of(frame: pd.DataFrame) -> dict[str, Doubt]:
    return {name: Doubt(*fields) for name, fields in json.loads(frame.attrs.get(_KEY, "{}")).items()}
