"""Tables with a row for each feature, turned so that they have one for each entity."""

import re

import numpy as np
import pandas as pd

from clic.errors import ClicError
from clic.tables.cells import is_missing, is_number, parse_numbers, spell, trim
from clic.tables.doubts import note
from clic.tables.formats.grid import Grid, without_footer
from clic.tables.formats.options import Options
from clic.tables.ids import find_id

# Columns that describe the features, as featureCounts, GCT, cBioPortal and QIIME files have them.
_ANNOTATION = re.compile(
    r"chr|chrom|chromosome|start|end|strand|length|description|name|symbol|cytoband|locus[ _.]id|taxonomy|"
    r"(?:hugo|entrez|ensembl|gene|transcript|probe)(?:[ _.]?(?:gene|id|ids|name|symbol|type|biotype|length))+",
    re.IGNORECASE,
)


def transpose(grid: Grid, options: Options) -> Grid:
    """A grid whose first column holds the old names. The new names come from `id`, or else the first column."""
    grid = without_footer(grid)
    cells, names = grid.cells, grid.names
    named = options.id is not None and (options.id in names or not options.lenient)
    label = find_id(names, str(options.id), grid.title) if named else 0
    if not named and names[0] and _are_numbers(cells[0]) and not _ANNOTATION.fullmatch(names[0]):
        raise ClicError(
            f"To transpose {grid.title}, a column must name its rows, but the first, {names[0]!r}, holds numbers. "
            "Name that column with id=, or add one."
        )
    if described := [place for place in _describing(grid) if place != label]:
        listed = ", ".join(repr(names[place]) for place in described)
        note(f"In {grid.title}, what describes the features is no entity, and is left out: {listed}.")
    unused = {label, *described}
    kept = [
        place
        for place, name in enumerate(names)
        if place not in unused and (name or not (cells[place].isna() | (cells[place] == "")).all())
    ]
    if not kept:
        raise ClicError(f"{grid.title} has only the column that names its rows, so transposed it is empty.")
    turned = _turn(cells[kept], grid.marks.decimal, options)
    turned.insert(0, 0, [names[place] for place in kept])
    features = ["" if pd.isna(cell) else trim(spell(cell)) for cell in cells[label].tolist()]
    return Grid(turned, ["", *features], np.array(kept) + 1, grid.marks, grid.title, "column", {})


def _describing(grid: Grid) -> list[int]:
    """The columns that are named like annotations, or hold only words beside others that are all numbers."""
    texts = [place for place, dtype in enumerate(grid.cells.dtypes) if dtype.kind not in "iuf"]
    few = 2 * (len(texts) - 1) < len(grid.names)
    words = {place for place in texts if few and not any(map(is_number, map(spell, grid.cells[place].dropna())))}
    return [place for place, name in enumerate(grid.names) if name and (place in words or _ANNOTATION.fullmatch(name))]


def _are_numbers(column: pd.Series) -> bool:
    return not parse_numbers([spell(cell) for cell in column.iloc[:100].tolist()])[1].any()


def _turn(cells: pd.DataFrame, decimal: str, options: Options) -> pd.DataFrame:
    """The rows as columns numbered from 1. Only those that hold a word become text, which is slow."""
    if all(dtype.kind in "iuf" for dtype in cells.dtypes):
        return pd.DataFrame(cells.to_numpy().T, columns=range(1, len(cells) + 1))
    numbers, worded = np.empty(cells.shape[::-1]), np.zeros(len(cells), dtype=bool)
    missing = options.missing_cells
    for entity, (_, column) in enumerate(cells.items()):
        if column.dtype.kind in "iuf":
            numbers[entity] = column.to_numpy(dtype=float, na_value=np.nan)
            continue
        codes, distinct = pd.factorize(column)
        texts = [trim(spell(cell)) for cell in distinct.tolist()]
        values, words = parse_numbers(texts, decimal)
        # "None" or a dash may be a category: its own row will tell.
        words |= np.array([is_missing(text) and text not in missing for text in texts], dtype=bool)
        numbers[entity] = np.append(values, np.nan)[codes]
        worded |= np.append(words, False)[codes]
    numbers[np.isin(numbers, parse_numbers(list(options.missing or ()), decimal)[0])] = np.nan

    def text(cell: object) -> str:
        return "" if pd.isna(cell) else spell(cell).replace(".", decimal if isinstance(cell, float) else ".")

    rows = np.flatnonzero(worded)
    texts_by_row = pd.DataFrame(np.frompyfunc(text, 1, 1)(cells.iloc[rows].to_numpy(dtype=object).T), columns=rows + 1)
    plain = pd.DataFrame(numbers[:, ~worded], columns=np.flatnonzero(~worded) + 1)
    return pd.concat([plain, texts_by_row], axis=1).sort_index(axis=1)
