"""Birth weight and gestational age in the Collaborative Perinatal Project, with the paper's settings."""

import numpy as np
import pandas as pd

import clic
from clic.plugin import Schedule
from clic_plugins.kernels import Gaussian
from clic_plugins.rho import GridRho
from clic_plugins.schedules import Published
from tests.studies import markdown, quoted, reference
from tests.studies.running import Length, chain, each, mean_and_error

LENGTH = Length(10_000, 18_000, 5)
MODEL = clic.Model(
    {
        "weight": clic.View(("birth_weight_g",), Gaussian("shared"), components=5),
        "age": clic.View(("gestational_age_days",), Gaussian("shared"), components=5),
    },
    GridRho(tuple(np.arange(0.01, 150, 0.5))),
)
SCHEDULES: dict[str, Schedule | str] = {
    "Exact": "default",
    "`published`": "published",
    "`Published(alternate=True)`": Published(alternate=True),
}


def _sizes(*partitions: tuple[int, ...]) -> list[str]:
    return [markdown.numbers(sizes, 0) for sizes in partitions]


def _row(data: pd.DataFrame, title: str, length: Length, seed: int) -> list[str]:
    fit = chain(MODEL, data, length, seed, SCHEDULES[title])
    tari, error = mean_and_error(fit, "tari[weight ~ age]")
    return [
        title,
        f"{tari:.3f} ± {error:.3f}",
        markdown.numbers(np.quantile(fit.posterior["tari"], [0.025, 0.975])),
        markdown.numbers(fit.posterior["ari"].mean()),
        markdown.numbers(fit.posterior["rho"].mean(), 1),
        *_sizes(*(tuple(np.bincount(fit.partition(view)).tolist()) for view in fit.views)),
    ]


def report(length: Length, seed: int, cores: int) -> str:
    if not reference.available():
        return markdown.section("CPP", f"Skipped: these are real data, and {reference.VARIABLE} is not set.")
    data = reference.cpp()
    rows = each(_row, [(data, title, length, seed) for title in SCHEDULES], cores, "CPP")
    interval = markdown.numbers(quoted.CPP_TARI_INTERVAL)
    rows.append(["Paper", str(quoted.CPP_TARI), interval, "", "", *_sizes(*quoted.CPP_SIZES)])
    header = ["Sampler", "Mean TARI", "95% interval", "Mean ARI", "Mean rho", "Weight clusters", "Age clusters"]
    note = f"{len(data):,} births. Chains: {length}. ± is the Monte Carlo standard error."
    return markdown.section("CPP", note, markdown.table(header, rows))
