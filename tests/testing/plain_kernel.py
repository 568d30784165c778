"""Kernels in plain NumPy, with bugs that can be switched on."""

import math

import attrs
import numpy as np
import pandas as pd
from scipy import stats

from clic.plugin import Kernel, Parameter, Prepared


@attrs.frozen
class PlainNormal(Kernel):
    """The paper's kernel on one column, unstandardized."""

    bug: str = ""

    def prepare(self, table):
        return Prepared({"y": table.numbers()[:, 0]}, {"mean": Parameter("component"), "precision": Parameter(start=1)})

    def example(self, n, rng):
        return {"y": rng.normal(size=n)}

    def log_density(self, data, params, rows, out):
        y = data.y[: len(rows)] if self.bug == "ignores rows" else data.y[rows]
        values = 0.5 * np.log(params.precision / (2 * np.pi)) - 0.5 * params.precision * (y - params.mean[:, None]) ** 2
        values = values if self.bug == "NaN for missing" else np.where(np.isnan(y), 0.0, values)
        out[:] = values.T if self.bug == "transposed" else values

    def update(self, data, params, labels, rng):
        if self.bug == "raises":
            raise ZeroDivisionError("the kernel's own error")
        rng = np.random.default_rng() if self.bug == "unseeded" else rng
        seen = ~np.isnan(data.y)
        y, labels, size = data.y[seen], labels[seen], len(params.mean)
        counts = np.bincount(labels, minlength=size)
        precision = (0.7 if self.bug == "wrong prior" else 1) + params.precision * counts
        sd = 1 / precision if self.bug == "variance for sd" else precision**-0.5
        mean = rng.normal(params.precision * np.bincount(labels, y, size) / precision, sd)
        params.mean = np.where(counts > 0, mean, params.mean) if self.bug == "skips empties" else mean
        shape = 1 + (len(y) - (self.bug == "off by one") + (self.bug == "counts missing") * (~seen).sum()) / 2
        params.precision = rng.gamma(shape, 1 / (1 + ((y - params.mean[labels]) ** 2).sum() / 2))

    def _posterior(self, data, params, rows):
        y = data.y[rows][~np.isnan(data.y[rows])]
        precision = 1 + params.precision * len(y)
        return params.precision * y.sum() / precision, precision

    def draw_component(self, data, params, rows, k, rng):
        mean, precision = self._posterior(data, params, rows)
        params.mean[k] = rng.normal(mean, precision**-0.5 * (1.2 if self.bug == "wide draw_component" else 1))

    def log_evidence(self, data, params, rows, k):
        mean, precision = self._posterior(data, params, rows)
        return (mean**2 * precision - np.log(precision) * (self.bug != "no Occam factor")) / (
            1 if self.bug == "doubled evidence" else 2
        )

    def log_prior(self, data, params, k):
        return -(params.mean[k] ** 2) * (1 if self.bug == "narrow log_prior" else 0.5)

    def draw_prior(self, data, params, rng):
        params.mean, params.precision = rng.normal(size=len(params.mean)), rng.gamma(1)

    def draw_data(self, data, params, labels, rng):
        data.y = np.where(np.isnan(data.y), np.nan, rng.normal(params.mean[labels], params.precision**-0.5))


@attrs.frozen
class Tempered(PlainNormal):
    """y ~ N(mean[k] + effects @ adjust, 1), standardized, with a power."""

    def prepare(self, table):
        unit, y = np.nanstd(table.fitted.numbers()), table.numbers()[:, 0]
        design = pd.get_dummies(table.adjust.assign(none=0.0), dtype=float).to_numpy() * (self.bug != "ignores adjust")
        wrong = {"flipped Jacobian": -1, "no Jacobian": 0}.get(self.bug, 1)
        jacobian = ~np.isnan(y) * (-wrong * np.log(unit) + 0.2 * (self.bug == "constant in Jacobian"))
        return Prepared(
            {"y": y / unit, "design": design, "power": table.power},
            {"mean": Parameter("component", scale=unit), "effects": Parameter("term")},
            coords={"term": range(design.shape[1])},
            log_jacobian=jacobian,
            power=table.power,
            adjusted=True,
        )

    def log_density(self, data, params, rows, out):
        gaps = (data.y - data.design @ params.effects)[rows] - params.mean[:, None]
        out[:] = np.where(np.isnan(gaps), 0, -(gaps**2 + np.log(2 * np.pi)) / 2)
        out *= data.power if self.bug == "tempers log_density" else 1

    def update(self, data, params, labels, rng):
        seen, power = ~np.isnan(data.y), 1 if self.bug == "update ignores the power" else data.power
        y, design, labels, size = data.y[seen], data.design[seen], labels[seen], len(params.mean)
        precision = 1 + power * np.bincount(labels, minlength=size)
        rest = y if self.bug == "update ignores effects" else y - design @ params.effects
        params.mean = (power * np.bincount(labels, rest, size) + precision**0.5 * rng.normal(size=size)) / precision
        precision = np.eye(design.shape[1]) + power * design.T @ design
        noise = np.linalg.cholesky(precision) @ rng.normal(size=len(precision))
        params.effects = np.linalg.solve(precision, power * design.T @ (y - params.mean[labels]) + noise)

    def _posterior(self, data, params, rows):
        rest = (data.y - data.design @ params.effects)[rows]
        rest, power = rest[~np.isnan(rest)], 1 if self.bug == "evidence ignores the power" else data.power
        return power * rest.sum() / (1 + power * len(rest)), 1 + power * len(rest)

    def draw_prior(self, data, params, rng):
        params.mean, params.effects = rng.normal(size=len(params.mean)), rng.normal(size=len(params.effects))

    def draw_data(self, data, params, labels, rng):
        data.y = 0 * data.y + params.mean[labels] + data.design @ params.effects + rng.normal(size=len(labels))


@attrs.frozen
class Collapsing(PlainNormal):
    """A component's summary is its count and its sum."""

    def prepare(self, table):
        return attrs.evolve(super().prepare(table), summary=2, holds_out=True)

    def held_out(self, data, params, rows, shares, memory, out):
        y = np.nan_to_num(data.y[rows])
        centres = params.mean[:2] if self.bug == "peeks" else shares @ y / (1 + shares.sum(axis=1))
        out[:] = -params.precision / 2 * (y - centres[:, None]) ** 2

    def summarize(self, data, params, labels, work):
        work[: len(labels)], work[len(labels) :] = np.column_stack([~np.isnan(data.y), np.nan_to_num(data.y)]), 0
        np.add.at(work, len(labels) + labels, work[: len(labels)])

    def log_predictive(self, data, params, work, row, own, out):
        counts, sums = (work[len(data.y) :] - np.outer(np.arange(len(out)) == own, work[row])).T
        precision = 1 + params.precision * counts
        spread = np.sqrt(1 / precision + 1 / params.precision)
        out[:] = work[row, 0] * stats.norm.logpdf(work[row, 1], params.precision * sums / precision, spread)

    def move_row(self, data, params, work, row, source, target):
        work[len(data.y) + source] -= work[row] * (self.bug != "stays in its source")
        work[len(data.y) + target] += work[row]


@attrs.frozen
class NormalGamma(Kernel):
    """Each cluster has a mean and a precision, with their conjugate prior. The times are logged first."""

    bug: str = ""
    kappa: float = 0.5

    def prepare(self, table):
        y = np.log(table.numbers()[:, 0])
        parameters = {"mean": Parameter("component"), "precision": Parameter("component", start=1.0)}
        return Prepared({"y": y}, parameters, log_jacobian=-np.nan_to_num(y) * (self.bug != "no Jacobian"))

    def example(self, n, rng):
        return {"time": rng.lognormal(size=n)}

    def log_density(self, data, params, rows, out):
        precision, gaps = params.precision[:, None], data.y[rows] - params.mean[:, None]
        out[:] = np.where(np.isnan(gaps), 0, (np.log(precision / (2 * np.pi)) - precision * gaps**2) / 2)

    def _posterior(self, data, rows):
        y = data.y[rows][~np.isnan(data.y[rows])]
        kappa = self.kappa + len(y)
        return y.sum() / kappa, kappa, 2 + len(y) / 2, 1 + (y @ y - y.sum() ** 2 / kappa) / 2

    def draw_component(self, data, params, rows, k, rng):
        mean, kappa, shape, rate = self._posterior(data, rows)
        params.precision[k] = rng.gamma(shape, 1 / rate)
        params.mean[k] = rng.normal(mean, (kappa * params.precision[k]) ** -0.5)

    def log_evidence(self, data, params, rows, k):
        _, kappa, shape, rate = self._posterior(data, rows)
        lacking = self.bug == "no log(kappa)" or (self.bug == "no log(kappa) if occupied" and len(rows))
        return math.lgamma(shape) - shape * math.log(rate) - math.log(kappa / (1 if lacking else self.kappa)) / 2

    def update(self, data, params, labels, rng):
        for k in range(len(params.mean)):
            self.draw_component(data, params, np.flatnonzero(labels == k), k, rng)

    def draw_prior(self, data, params, rng):
        params.precision = rng.gamma(2, size=len(params.mean))
        params.mean = rng.normal(0, (self.kappa * params.precision) ** -0.5)

    def draw_data(self, data, params, labels, rng):
        data.y = 0 * data.y + rng.normal(params.mean[labels], params.precision[labels] ** -0.5)


@attrs.frozen
class LongWeibull(Kernel):
    """Censored Weibull times in units of their mean, with a Metropolis step, as the first release would have it."""

    bug: str = ""

    def covariates(self):
        return ["event"]

    def example(self, n, rng):
        return {"time": 30 * rng.weibull(1.5, n), "event": np.arange(n) % 3 > 0}

    def prepare(self, table):
        unit, time, event = np.nanmean(table.fitted.numbers()), table.numbers()[:, 0], table.covariate_numbers()[:, 0]
        jacobian = -np.log(unit) * ~np.isnan(time) * (1 if self.bug == "Jacobian of censored times" else event)
        parameters = {name: Parameter("component", start=1.0) for name in ("shape", "scale")}
        return Prepared({"time": time / unit, "event": event}, parameters, log_jacobian=jacobian)

    def _densities(self, data, rows, shape, scale):
        z, factor = data.time[rows] / scale, 1 if self.bug == "no log(shape)" else shape
        return np.where(
            np.isnan(z), 0, data.event[rows] * (np.log(factor / scale) + (shape - 1) * np.log(z)) - z**shape
        )

    def log_density(self, data, params, rows, out):
        out[:] = self._densities(data, rows, params.shape[:, None], params.scale[:, None])

    def update(self, data, params, labels, rng):
        def target(logs):
            densities = self._densities(data, slice(None), *np.exp(logs)[:, labels])
            return np.bincount(labels, densities, logs.shape[1]) - 2 * (logs**2).sum(axis=0)

        logs = np.log([params.shape, params.scale])
        proposal = logs + 0.3 * rng.normal(size=logs.shape) * [[self.bug != "never moves"], [1]]
        logs = np.where(np.log(rng.random(logs.shape[1])) < target(proposal) - target(logs), proposal, logs)
        empty = np.bincount(labels, minlength=logs.shape[1]) == 0
        params.shape, params.scale = np.exp(np.where(empty, rng.normal(0, 0.5, logs.shape), logs))

    def draw_prior(self, data, params, rng):
        params.shape, params.scale = rng.lognormal(0, 0.5, (2, len(params.shape)))

    def draw_data(self, data, params, labels, rng):
        time, end = params.scale[labels] * rng.weibull(params.shape[labels]), rng.exponential(2, len(labels))
        data.time, data.event = 0 * data.time + np.minimum(time, end), time < end
