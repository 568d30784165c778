"""The options of `read_table`, applied to a table whose file gave its columns their types."""

import numpy as np
import pandas as pd

from clic.tables.cells import parse_numbers, sorted_levels, spell
from clic.tables.finish import Grid, categorical_names, finish, no_rows
from clic.tables.ids import ONE_ROW_EACH, check_ids, has_ids, index_by
from clic.tables.marks import Marks
from clic.tables.options import Options
from clic.tables.transpose import transpose


def finish_typed(frame: pd.DataFrame, options: Options, title: str) -> pd.DataFrame:
    """Of the options, `id`, `missing`, `categorical` and `transpose` apply."""
    if not len(frame):
        raise no_rows(title)
    frame = without_missing(frame, options)
    if options.transpose:
        if has_ids(frame):
            frame = frame.rename_axis(frame.index.name or "").reset_index(allow_duplicates=True)
        cells = frame.set_axis(range(frame.shape[1]), axis=1)
        grid = Grid(cells, frame.columns.tolist(), np.arange(len(frame)) + 1, Marks(".", True, True), title, "row", {})
        return finish(transpose(grid, options), options._replace(id=None))
    if options.id is not None and (options.id in frame.columns or not (options.lenient and has_ids(frame))):
        frame = index_by(frame, options.id, title)
        frame.index = check_ids(frame.index, title, ONE_ROW_EACH)
    return frame if options.lenient else with_categories(frame, options.categorical, title)


def with_categories(frame: pd.DataFrame, patterns: tuple[str, ...], title: str) -> pd.DataFrame:
    """`frame` with the columns that match as categories. Each pattern must match one."""
    for name in categorical_names(frame.columns.tolist(), Options(categorical=patterns), title):
        if isinstance(column := frame[name], pd.Series) and not isinstance(column.dtype, pd.CategoricalDtype):
            text = column.map(spell, na_action="ignore")
            frame[name] = pd.Categorical(text, categories=sorted_levels(text.dropna()))
    return frame


def without_missing(frame: pd.DataFrame, options: Options) -> pd.DataFrame:
    if not options.missing:
        return frame
    return frame.mask(frame.isin([*options.missing, *parse_numbers(options.missing)[0]]))
