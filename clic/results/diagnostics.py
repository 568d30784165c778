"""R-hat and effective sample sizes."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

FEWEST_DRAWS = 8  # of a chain, to say anything about convergence
_FEWEST_PAIRS = 10
_MOST_ROWS_EACH = 12  # for each cluster. A kernel's longer vectors are left to `arviz.summary`.


def quantities(posterior: xr.Dataset, lp: xr.DataArray) -> dict[str, np.ndarray]:
    """The (chain, draw) values of each scalar worth checking, by a name such as "rand[a ~ b]"."""
    found = {}
    for name, variable in [*posterior.items(), ("lp", lp)]:
        dims = variable.dims[2:]
        if (
            "part" in variable.attrs
            and np.prod(variable.shape[2 + variable.attrs.get("by_cluster", 0) :]) > _MOST_ROWS_EACH
        ):
            continue
        values = variable.values
        for place in np.ndindex(*variable.shape[2:]):
            label = ", ".join(str(variable[dim].values[i]) for dim, i in zip(dims, place, strict=True))
            if np.isfinite(draws := values[(..., *place)].astype(float)).all():
                found[f"{name}[{label}]" if dims else str(name)] = draws
    return found


def telling(posterior: xr.Dataset) -> xr.Dataset:
    """Among more than five views, only the pairs whose Rand index mixes worst: as many as there are views."""
    most, count = max(_FEWEST_PAIRS, posterior.sizes["view"]), posterior.sizes["draw"]
    if posterior.sizes.get("pair", 0) <= most or count < FEWEST_DRAWS:
        return posterior
    # The share of the variance that lies between the chains' quarters is high if R-hat is, or if the ESS is low.
    ranks = pd.DataFrame(posterior["rand"].values[:, : count // 4 * 4].reshape(-1, posterior.sizes["pair"])).rank()
    shares = ranks.groupby(ranks.index // (count // 4)).mean().var() / ranks.var()
    return posterior.isel(pair=np.sort(np.argsort(-shares.fillna(0).to_numpy(), kind="stable")[:most]))


def interval(values: np.ndarray, level: float = 0.95) -> Any:
    """The ends of the equal-tailed interval, along the first axis."""
    return np.quantile(values, [(1 - level) / 2, (1 + level) / 2], axis=0)


def _convergence(draws: np.ndarray) -> tuple[float, float]:
    from arviz_stats.base import array_stats

    if draws.min() == draws.max():
        return 1.0, float(draws.size)
    ranks = np.unique(draws, return_inverse=True)[1].reshape(draws.shape).astype(float)
    scaled = draws / np.abs(draws).max()
    halves = scaled if len(draws) > 1 else scaled[:, : draws.shape[1] // 2 * 2].reshape(2, -1)
    with np.errstate(all="ignore"):
        r_hat, size = float(array_stats.rhat(halves)), float(array_stats.ess(ranks, method="bulk"))
        if np.isnan(r_hat):  # Folding about the median can make a two-valued quantity constant.
            r_hat = float(array_stats.rhat(halves, method="z_scale"))
    r_hat = 1.0 if np.isnan(r_hat) else np.inf if r_hat > 1e6 else r_hat  # Chains stuck at different values.
    return r_hat, (float(draws.size) if np.isnan(size) else size)


def diagnose(values: dict[str, np.ndarray]) -> pd.DataFrame:
    rows = {}
    for name, draws in values.items():
        unit = np.abs(draws).max() or 1.0
        low, high = interval(draws.ravel())
        rows[name] = {
            "mean": (draws / unit).mean() * unit,
            "sd": (draws / unit).std() * unit,
            "lower": low,
            "upper": high,
        }
        if draws.shape[1] >= FEWEST_DRAWS:
            rows[name]["r_hat"], rows[name]["ess"] = _convergence(draws)
    return pd.DataFrame.from_dict(rows, orient="index").rename_axis("quantity")
