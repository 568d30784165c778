"""A kernel in plain NumPy, with bugs that can be switched on."""

import attrs
import numpy as np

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
