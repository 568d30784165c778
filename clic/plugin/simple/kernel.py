"""`SimpleKernel`: a kernel from a likelihood and priors alone."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.random import Generator

from clic.errors import ClicError
from clic.plugin.kernel import Fields, Kernel, Prepared
from clic.plugin.simple import steps
from clic.plugin.simple.likelihood import arguments_of, method_of
from clic.plugin.simple.priors import SCALE, SHIFT
from clic.plugin.simple.table import Signature, needs_data, prepare, priors_of, signature_for, signature_of
from clic.plugin.table import Table


class SimpleKernel(Kernel):
    """Subclass it, and write `priors` and `log_likelihood`. CLIC supplies the sampler, with every move and power.

        class Waiting(SimpleKernel):
            priors = {"rate": stats.gamma(1)}

            def log_likelihood(self, time, rate):
                return np.log(rate) - rate * time

    The arguments of `log_likelihood` that have no prior are the observations: the view's columns in order, and
    then `covariates()`. If it takes one column, it applies to each of the view's, with parameters for each.

    Attributes:
        priors: a continuous SciPy distribution for each parameter, by name. For priors that depend on the data or on
            the kernel's fields, write a method that takes the observations, as vectors, and returns this dict.
        shared: the names of the parameters that are the same in every cluster.
        log_likelihood: the log density of one observation. It is given arrays that broadcast, and works element by
            element; with `@compiled`, it is given numbers and has no `self`. It never sees a missing value.
        simulate: optional, for `check_kernel` and `Fit.impute`. It takes `rng`, and any parameters and covariates
            by name, as arrays of one shape. It returns an array of that shape, or a tuple with one for each column.
    """

    __slots__ = ()

    priors: Any = None
    shared: Sequence[str] = ()
    log_likelihood: Any = None
    simulate: Any = None

    log_density = staticmethod(steps.log_density)
    update = staticmethod(steps.update)
    draw_component = staticmethod(steps.draw_component)
    log_evidence = staticmethod(steps.log_evidence)
    log_prior = staticmethod(steps.log_prior)

    def __init_subclass__(cls) -> None:
        super().__init_subclass__()
        for name in ("draw_prior", "draw_data", "draw_values"):  # It has these abilities only with a simulator.
            if getattr(cls, name) in (None, vars(SimpleKernel)[name]):
                setattr(cls, name, vars(SimpleKernel)[name] if cls.simulate else None)

    def parts(self, table: Table) -> Sequence[tuple[Kernel, Table]]:
        if signature_for(self, table).columns > 1:
            missing = np.isnan(table.numbers())
            if (partial := np.argwhere(missing & ~missing.all(axis=1, keepdims=True))).size:
                table.warn(
                    f"{table.place(partial[0, 0], table.columns[partial[0, 1]])} is missing. {type(self).__name__} "
                    f"needs all of a row's values, so {len(set(partial[:, 0])):,} such rows count as missing."
                )
        return [(self, table)]

    def prepare(self, table: Table) -> Prepared:
        return prepare(self, table)

    def example(self, n: int, rng: Generator) -> Mapping[str, Any]:
        """Simulated at the priors' medians; or positive numbers, if the priors depend on the data."""
        found = {name: rng.lognormal(0, 0.5, (n, 1)) for name in self.covariates()}
        if not self.simulate or needs_data(self):
            return {name: rng.lognormal(0, 0.5, n) for name in ("a", "b", *found)}
        priors = priors_of(self, {})
        signature = signature_of(self, priors, len(found))
        medians = {name: np.full((n, 1), prior.median()) for name, prior in priors.items()}
        given = medians | dict(zip(signature.observed[signature.columns :], found.values(), strict=True))
        drawn = np.hstack([self._simulate(signature, given, (n, 1), rng) for _ in range(1 + (signature.columns == 1))])
        columns = {f"column{j + 1}": values for j, values in enumerate(drawn.reshape(n, -1).T)}
        return columns | {name: values[:, 0] for name, values in found.items()}

    def draw_prior(self, data: Fields, params: Fields, rng: Generator) -> None:
        steps.draw_prior(data, params, rng)

    def draw_data(self, data: Fields, params: Fields, labels: np.ndarray, rng: Generator) -> None:
        drawn = self._draw(data, params, labels, rng).transpose(1, 2, 0)
        np.copyto(data.y[:, : drawn.shape[1]], drawn, where=data.seen[:, None])

    def draw_values(self, data: Fields, params: Fields, labels: np.ndarray, rng: Generator) -> np.ndarray:
        drawn = self._draw(data, params, labels, rng).reshape(len(labels), -1)
        return np.where(data.has_covariates[:, None], drawn, np.nan)

    def _draw(self, data: Fields, params: Fields, labels: np.ndarray, rng: Generator) -> np.ndarray:
        names = [name for name in arguments_of(method_of(self, "log_likelihood")) if hasattr(params, name)]
        signature, shape = signature_of(self, names, data.covariates), data.seen.T.shape
        given = {name: data.y[:, j].T for j, name in enumerate(signature.observed) if j >= signature.columns}
        for j, name in enumerate(signature.parameters):
            stored = getattr(params, name)
            stored = stored[labels].reshape(shape) if j < data.own else np.broadcast_to(stored, shape)
            given[name] = data.links[:, j, SHIFT] + data.links[:, j, SCALE] * stored
        return self._simulate(signature, given, shape, rng)

    def _simulate(
        self, signature: Signature, given: Mapping[str, np.ndarray], shape: tuple[int, int], rng: Generator
    ) -> np.ndarray:
        """(entity, unit, column) observations."""
        simulate, available = method_of(self, "simulate"), {"rng": rng, **given}
        name, wanted = f"{type(self).__name__}.simulate", arguments_of(simulate)
        if unknown := [each for each in wanted if each not in available]:
            raise ClicError(f"{name} takes {unknown[0]!r}, but can be given only {', '.join(available)}.")
        drawn = getattr(simulate, "py_func", simulate)(**{each: available[each] for each in wanted})
        columns = list(drawn) if isinstance(drawn, tuple | list) else [drawn]
        if len(columns) != signature.columns or any(np.shape(each) != shape for each in columns):
            raise ClicError(
                f"{name} must return {', '.join(signature.observed[: signature.columns])}, with the shape of the "
                "parameters, which are arrays. Pass `size=` to a draw that uses none of them."
            )
        return np.stack(columns, axis=-1).astype(float)
