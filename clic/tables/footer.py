"""Totals and notes below a table, which are no entities."""

import re

import numpy as np
import pandas as pd

from clic.tables.cells import is_number, trim

_SUMMARY = re.compile(r"(?:grand )?(?:totals?|sum|mean|average):?", re.IGNORECASE)
_MOST_ROWS = 20


def count_footer(cells: pd.DataFrame, lines: np.ndarray) -> int:
    """How many of the last rows are a footer."""
    if cells.shape[1] < 2 or cells.dtypes.iloc[0].kind in "iufb":
        return 0
    first, start = cells.iloc[:, 0], len(cells)
    for row in range(len(cells) - 1, max(len(cells) - 1 - _MOST_ROWS, 0), -1):
        text = first.iloc[row]
        if not isinstance(text, str) or not (text := trim(text)) or is_number(text):
            break
        if _SUMMARY.fullmatch(text) and (first == first.iloc[row]).sum() == 1:
            start = row
        elif not all(pd.isna(cell) or cell == "" for cell in cells.iloc[row, 1:].tolist()):
            break
        elif text.startswith(("# ", "```")) or (" " in text and lines[row] > lines[row - 1] + 1):
            start = row
    return len(cells) - start
