"""Tables of addresses, through which one compiled engine reaches the functions and arrays of any plugin.

Python makes a link, `link_table` puts links in a table that a bundle can hold, and only the functions here read it.
Whoever makes a link keeps what it points to alive.
"""

from collections.abc import Iterable, Sequence
from typing import NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from clic.compiled.bundle import Bundle, address_of, length_address
from clic.compiled.jit import compiled
from clic.compiled.raw import floats_at, integers_at

Link: TypeAlias = tuple[int, int, int]
Links: TypeAlias = NDArray[np.int64]

_FLOAT_BYTES = 8


def link_table(links: Iterable[Sequence[int]]) -> Links:
    return np.array(list(links), np.int64).reshape(-1, 3)


class Method(NamedTuple):
    """A function for `raw.call`, and the bundles that it is to be given."""

    function: int
    data: int
    params: int


def link_method(function: int, data: Bundle, params: Bundle | None = None) -> Link:
    return function, address_of(data), 0 if params is None else address_of(params)


@compiled
def method_of(link: Links) -> Method:
    return Method(link[0], link[1], link[2])


@compiled
def method_at(links: Links, index: int) -> Method:
    return Method(links[index, 0], links[index, 1], links[index, 2])


def link_rows(array: np.ndarray, bundle: Bundle, name: str) -> Link:
    """A float array whose first rows are a bundle's field."""
    return array.ctypes.data, array[0].size, length_address(bundle, name)


@compiled
def copy_row(links: Links, index: int, source: int, target: int) -> None:
    width = links[index, 1]
    values = floats_at(links[index, 0], (max(source, target) + 1) * width)
    for j in range(width):
        values[target * width + j] = values[source * width + j]


@compiled
def show_rows(links: Links, index: int, count: int) -> None:
    """Change how many rows the bundle's field has."""
    integers_at(links[index, 2], 1)[0] = count


def link_element(array: np.ndarray, position: int) -> Link:
    """The number at one flat position in each row of a float array."""
    return array.ctypes.data + _FLOAT_BYTES * position, _FLOAT_BYTES * array[0].size, 0


@compiled
def element_at(links: Links, index: int, row: int) -> np.ndarray:
    """That number in one row, as an array to read or write."""
    return floats_at(links[index, 0] + row * links[index, 1], 1)


def link_copy(source: np.ndarray, target: np.ndarray) -> Link:
    """A float array, and another whose rows are to hold copies of its first numbers."""
    return source.ctypes.data, target.ctypes.data, target[0].size


@compiled
def copy_into(links: Links, index: int, row: int, parts: int, whole: int) -> None:
    """Fill the first `parts` in `whole` of one of the target's rows."""
    width = links[index, 2]
    size = width // whole * parts
    source, target = floats_at(links[index, 0], size), floats_at(links[index, 1] + _FLOAT_BYTES * row * width, size)
    for j in range(size):
        target[j] = source[j]
