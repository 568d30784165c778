"""Where a view's columns came from, which decides how new rows are matched to them."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple


class Origin(NamedTuple):
    """All is empty in a file of format 1.

    Attributes:
        widths: the number of columns of each 2-D array in the data.
        layers: the layers that the view's own columns came from; "" stands for a table's own columns.
        foreign: the named tables that gave it none.
    """

    widths: Mapping[str, int] = {}
    layers: Sequence[str] = ()
    foreign: Sequence[str] = ()
