"""What the core does with whole tables, whether they are dense, sparse or long."""

import attrs
import numpy as np
import pandas as pd

from clic.plugin.table import Table
from clic.tables.sparse import SparseFrame


def on_rows(table: Table, other: Table, *, is_new: bool = False) -> Table:
    """`table`'s columns and settings with `other`'s entities. A column that `other` lacks is missing.

    `other` is a view's whole table, with the columns to adjust for among its covariates.
    """
    names = table.columns
    if other.sparse is not None and set(names) <= set(other.columns):
        own = other.select(names)._values
    else:
        own = other.values.reindex(columns=names)
    given, adjust = (other.covariates.reindex(columns=frame.columns) for frame in (table.covariates, table.adjust))
    return Table(table.view, own, given, is_new, table.fitted, power=table.power, adjust=adjust, repeats=other._repeats)


def without_values(table: Table, hidden: np.ndarray | None = None) -> Table:
    """`table` with the flagged entities, or all, missing. Their covariates stay."""
    hidden = np.ones(table.shape[0], bool) if hidden is None else hidden
    own, repeats = table._values, table._repeats
    if isinstance(own, SparseFrame):
        return attrs.evolve(table, values=own.take_rows(np.where(hidden, -1, np.arange(len(hidden))), table.index))
    if repeats is not None:
        blank = np.repeat(hidden, np.diff(repeats.offsets))[:, None] & repeats.rows.columns.isin(own.columns)
        repeats = repeats._replace(rows=repeats.rows.mask(blank))
    return attrs.evolve(table, values=own.mask(np.broadcast_to(hidden[:, None], own.shape)), repeats=repeats)


def same_values(one: Table, other: Table) -> bool:
    """Whether the entities, and the columns that are modelled, are the same, however they are held."""
    if one.shape != other.shape or not np.array_equal(one.offsets, other.offsets):
        return False
    if one.sparse is not None and other.sparse is not None:
        return one._values.equals(other._values)
    return one.records.values.equals(other.records.values)


def same_data(one: Table, other: Table) -> bool:
    """As `same_values`, and the covariates too."""
    return same_values(one, other) and one.records.covariates.equals(other.records.covariates)


def as_frame(table: Table) -> pd.DataFrame:
    """The values and then the covariates, one row an entity. A sparse view has pandas' sparse columns."""
    own = table._values
    return pd.concat([own.to_pandas(table.view) if isinstance(own, SparseFrame) else own, table.covariates], axis=1)
