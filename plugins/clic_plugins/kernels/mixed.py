"""Several kernels on the columns of one view."""

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from itertools import cycle
from typing import Any

import attrs
from numpy.random import Generator

from clic import ClicError
from clic.plugin import Kernel, Table, as_names, hookimpl, resolve

Pairs = tuple[tuple[tuple[str, ...], Kernel], ...]


def _as_pairs(value: Mapping[Any, Kernel | str] | Sequence[Any], name: str = "Mixed.kernels") -> Pairs:
    pairs = list(value.items()) if isinstance(value, Mapping) else value
    if not (
        isinstance(pairs, list | tuple) and pairs and all(isinstance(p, list | tuple) and len(p) == 2 for p in pairs)
    ):
        raise ClicError(f'{name} must give a kernel for columns, as in {{"age": "gaussian", "sex": "categorical"}}.')
    return tuple((as_names(columns, f"The columns of {name}"), resolve(kernel, Kernel)) for columns, kernel in pairs)


@attrs.frozen
class Mixed(Kernel):
    """Groups of columns that are independent within a cluster, each with its own kernel.

    Args:
        kernels: a dict from columns to kernels, or a list of such pairs. Columns are a name, a pattern or a
            tuple of these, and each of the view's columns must be in exactly one group.
    """

    kernels: Pairs = attrs.field(converter=_as_pairs)

    def covariates(self) -> Sequence[str]:
        return list(dict.fromkeys(name for _, kernel in self.kernels for name in kernel.covariates()))

    def text_columns(self, columns: Sequence[str]) -> Sequence[str]:
        return [name for own, kernel in self.kernels for name in kernel.text_columns(own)]

    def example(self, n: int, rng: Generator) -> Mapping[str, Any]:
        found: dict[str, Any] = {}
        for columns, kernel in self.kernels:
            own = dict(kernel.example(n, rng))
            found |= {name: own.pop(name) for name in kernel.covariates()}
            found |= dict(zip(columns, cycle(own.values())))
        return found

    def _groups(self, table: Table) -> Iterator[tuple[tuple[str, ...], Kernel, Table]]:
        tables = [table.select(columns, kernel.covariates()) for columns, kernel in self.kernels]
        uses = Counter(name for each in tables for name in each.columns)
        for name in table.columns:
            if uses[name] != 1:
                raise table.error(f"Mixed gives the column {name!r} {uses[name]} kernels, and it needs exactly one.")
        return ((columns, kernel, each) for (columns, kernel), each in zip(self.kernels, tables, strict=True))

    def choose(self, table: Table) -> "Mixed":
        return Mixed(tuple((columns, kernel.choose(each)) for columns, kernel, each in self._groups(table)))

    def parts(self, table: Table) -> Sequence[tuple[Kernel, Table]]:
        return [part for _, kernel, each in self._groups(table) for part in kernel.parts(each)]


@hookimpl
def clic_plugins() -> Mapping[str, type[Kernel]]:
    return {"mixed": Mixed}
