"""The contract of a kernel: the distribution of one view's data within a cluster."""

from collections.abc import Mapping, Sequence
from typing import Any, Literal, NamedTuple, TypeAlias

import attrs
import numpy as np
from numpy.random import Generator

from clic.errors import ClicError
from clic.plugin.registry import Plugin
from clic.plugin.table import Table

# `data`, `params` and `chain` arrive as objects whose attributes are the declared arrays and scalars.
Fields: TypeAlias = Any


def _as_dims(dims: str | Sequence[str]) -> tuple[str, ...]:
    names = (dims,) if isinstance(dims, str) else dims
    if not isinstance(names, Sequence) or not all(isinstance(name, str) for name in names):
        raise ClicError(f'Parameter takes the names of dimensions, as in ("component", "column"), not {dims!r}.')
    return tuple(names)


@attrs.frozen(eq=False)
class Parameter:
    """A float array, or a scalar, that `Kernel.update` draws.

    Attributes:
        dims: its dimensions. "component" or "entity" may come first; "column" is the view's columns; any
            other needs an entry in `Prepared.coords`. A parameter over entities is latent and never stored.
        start: its value before the first update, broadcast. It must give finite densities.
        scale, shift: the stored value, in the user's units, is `value * scale + shift`.
        report: whether it means the same in every draw. If so, it goes into `Fit.posterior` or, if it is
            per component, into `Fit.profiles`. The others are kept in `Fit.parameters` only.
        prior_probability: for an indicator, its prior probability of being 1; see `Fit.indicators`.
        free, positive: for `Kernel.log_prior`, which elements of one component are its coordinates, and
            which of these must stay above 0.
        redundant: how many of its free elements, in one component, follow from the others: 1 for shares that add up
            to 1. `clic.how_many` leaves them out of its count of parameters.
    """

    dims: tuple[str, ...] = attrs.field(default=(), converter=_as_dims)
    start: Any = attrs.field(default=0.0, kw_only=True)
    scale: Any = attrs.field(default=1.0, kw_only=True)
    shift: Any = attrs.field(default=0.0, kw_only=True)
    report: bool = attrs.field(default=True, kw_only=True)
    prior_probability: float | None = attrs.field(default=None, kw_only=True)
    free: Any = attrs.field(default=True, kw_only=True)
    positive: Any = attrs.field(default=False, kw_only=True)
    redundant: int = attrs.field(default=0, kw_only=True)

    @property
    def axis(self) -> Literal["component", "entity"] | None:
        first = self.dims[0] if self.dims else None
        return "component" if first == "component" else "entity" if first == "entity" else None


@attrs.frozen(eq=False)
class Prepared:
    """What `Kernel.prepare` returns.

    Attributes:
        data: arrays and numbers, the prior's included, that the kernel's functions read as `data.<name>`;
            and a `Move` for each Metropolis step that is to be counted.
        parameters: what they read and write as `params.<name>`.
        coords: the labels along each dimension of the kernel's own.
        features: optionally an (entity, any) array in which near rows are alike, NaN allowed. Chains start
            from a clustering of it; without it they start from random labels.
        log_jacobian: for each entity, what turns its log density into one in the user's units.
        power: `table.power`, if `update`, `draw_component` and `log_evidence` raise the likelihood to it.
            `log_density` never does. A kernel that leaves this out is refused any power but 1.
        adjusted: True if the kernel allows for the columns of `table.adjust`. If not, it is refused any.
        density_of: if the density is not of the table's own columns, what it is of, such as "12 principal
            components"; `features` must then hold those values. `clic.compare` sets only like against like.
        summary: if the kernel has `summarize`, how many columns its `work` needs; 0 if it cannot use it on this table.
        holds_out: True if the kernel has `held_out`, and it suits this table.
    """

    data: Mapping[str, Any]
    parameters: Mapping[str, Parameter]
    coords: Mapping[str, Sequence[Any]] = attrs.field(factory=dict, kw_only=True)
    features: np.ndarray | None = attrs.field(default=None, kw_only=True)
    log_jacobian: np.ndarray | float = attrs.field(default=0.0, kw_only=True)
    power: float = attrs.field(default=1.0, kw_only=True)
    adjusted: bool = attrs.field(default=False, kw_only=True)
    density_of: str = attrs.field(default="", kw_only=True)
    summary: int = attrs.field(default=0, kw_only=True)
    holds_out: bool = attrs.field(default=False, kw_only=True)


class Kernel(Plugin):
    """Subclass it with `@attrs.frozen`, and write `prepare`, `log_density` and `update`.

    Those that take `data` and `rng` or `out` run inside the sweep, as plain methods or as
    `@staticmethod @compiled` functions. All others are plain methods. The others are
    optional, and are grouped below by the capability that they give.
    """

    __slots__ = ()
    kind = "kernel"

    def prepare(self, table: Table) -> Prepared:
        """Turn columns into arrays and declare the parameters. It also runs on subsets and on new rows."""
        raise NotImplementedError

    def log_density(self, data: Fields, params: Fields, rows: np.ndarray, out: np.ndarray, /) -> None:
        """Set `out[k, i]` to the log density of entity `rows[i]` under component k; 0 if all is missing.

        Latent parameters are integrated out. `out` arrives with arbitrary values.
        Several threads may call it at once: write only to `out`.
        """
        raise NotImplementedError

    def update(self, data: Fields, params: Fields, labels: np.ndarray, rng: Generator, /) -> None:
        """Draw `params` in place, leaving their posterior given `labels` invariant.

        The values on entry of latent parameters and of empty components mean nothing: draw the first
        before using them, and the second from the prior.
        """
        raise NotImplementedError

    # Reading the table

    def covariates(self) -> Sequence[str]:
        """Names or patterns of the columns that the kernel conditions on."""
        return ()

    def text_columns(self, columns: Sequence[str]) -> Sequence[str]:
        """Which of the view's names or patterns hold categories, even if most values look like numbers."""
        return ()

    def long(self) -> bool:
        """Whether an entity may have several rows, which the kernel finds in `Table.records` and `Table.offsets`."""
        return False

    def choose(self, table: Table) -> "Kernel":
        """The kernel with every choice that depends on the table made. The fit records it."""
        return self

    def parts(self, table: Table) -> Sequence[tuple["Kernel", Table]]:
        """Kernels that do the work, each with its columns; their densities multiply."""
        return [(self, table)]

    # The capability "checks"

    def example(self, n: int, rng: Generator) -> Mapping[str, Any]:
        """Columns of n values, covariates included, that the kernel accepts."""
        return {name: rng.normal(size=n) for name in ("a", "b", "c", *self.covariates())}

    def draw_prior(self, data: Fields, params: Fields, rng: Generator) -> None:
        """Draw every parameter from its prior, in place."""
        raise NotImplementedError

    def draw_data(self, data: Fields, params: Fields, labels: np.ndarray, rng: Generator) -> None:
        """Draw new observations into `data`, leaving missing values missing."""
        raise NotImplementedError

    # "split-merge". Both may condition on shared and latent parameters.

    def draw_component(self, data: Fields, params: Fields, rows: np.ndarray, k: int, rng: Generator, /) -> None:
        """Draw component k afresh from its posterior given `rows`, or from an approximation q of it.

        With no rows, it must be the prior exactly.
        """
        raise NotImplementedError

    def log_evidence(self, data: Fields, params: Fields, rows: np.ndarray, k: int, /) -> float:
        """log of prior * likelihood of `rows` / q, at component k: if q is exact, the marginal likelihood.

        A term that a row has under every component may be left out.
        """
        raise NotImplementedError

    # "guided splits"

    def held_out(
        self, data: Fields, params: Fields, rows: np.ndarray, shares: np.ndarray, memory: np.ndarray, out: np.ndarray, /
    ) -> None:
        """Set `out[k, i]` to about what `rows[i]` adds to the log evidence of the other rows, up to a term of the row.

        In component k, row j counts for `shares[k, j]`, from 0 to 1. Split-merge only proposes from this, so any
        answer is exact and a good one is faster. It may read shared parameters, but no component's. `memory` is
        shaped as `out`. It is zeros at first, and is kept over a run of calls in which the shares settle.
        """
        raise NotImplementedError

    # "collapsed": label steps with the components' parameters integrated out. They need an exact `draw_component`,
    # may condition on shared parameters, and may not use latent ones.

    def summarize(self, data: Fields, params: Fields, labels: np.ndarray, work: np.ndarray, /) -> None:
        """Fill `work` with what the next two need. It has a row for each entity, and then one for each component."""
        raise NotImplementedError

    def log_predictive(
        self, data: Fields, params: Fields, work: np.ndarray, row: int, own: int, out: np.ndarray, /
    ) -> None:
        """Set `out[k]` to `log_evidence` of component k with the entity `row`, less that without; it is in `own`."""
        raise NotImplementedError

    def move_row(self, data: Fields, params: Fields, work: np.ndarray, row: int, source: int, target: int, /) -> None:
        """Change `work` as the entity `row` goes from one component to another."""
        raise NotImplementedError

    # "transfer": moves with the labels integrated out

    def log_prior(self, data: Fields, params: Fields, k: int, /) -> float:
        """The log prior density of component k's free elements, up to a constant."""
        raise NotImplementedError

    # "FOLD", "imputation" and "prediction"

    def distances(self, data: Fields, params: Fields) -> np.ndarray:
        """The (component, component) Hellinger distances, from 0 to 1. FOLD needs them."""
        raise NotImplementedError

    def draw_values(self, data: Fields, params: Fields, labels: np.ndarray, rng: Generator) -> np.ndarray:
        """New (entity, column) observations in the user's units, leaving `data` as it is. `Fit.impute` uses them."""
        raise NotImplementedError

    def expected(self, data: Fields, params: Fields) -> np.ndarray:
        """The (component, entity or 1, column) mean of the observations, in the user's units."""
        raise NotImplementedError


def can(kernel: Kernel, *abilities: str) -> bool:
    """Whether `kernel` has these optional methods."""
    return all(getattr(type(kernel), name) not in (getattr(Kernel, name), None) for name in abilities)


class Capability(NamedTuple):
    """What some optional methods buy. `declared` is a field of `Prepared` that must be set too."""

    buys: str
    methods: tuple[str, ...] = ()
    declared: str = ""

    @property
    def needs(self) -> str:
        return ", ".join([*self.methods, *[f"Prepared({self.declared}=)"] * bool(self.declared)])


CAPABILITIES = {
    "checks": Capability("check_kernel", ("draw_prior", "draw_data")),
    "split-merge": Capability("moves that split and merge clusters", ("draw_component", "log_evidence")),
    "power": Capability("View(power=)", declared="power"),
    "adjust": Capability("View(adjust=)", declared="adjusted"),
    "imputation": Capability("the kernel's own draws in fit.impute and fit.check", ("draw_values",)),
    "prediction": Capability("outcomes in fit.predict", ("expected",)),
    "FOLD": Capability("the FOLD loss", ("distances",)),
    "transfer": Capability("faster mixing of overlapping clusters", ("log_prior",)),
    "guided splits": Capability("more accepted splits", ("held_out",), "holds_out"),
    "collapsed": Capability("label steps without parameters", ("summarize", "log_predictive", "move_row"), "summary"),
}
