"""Tables that would give wrong clusters are warned of before the fit, and clean ones are not. Nothing here samples."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import sparse

import clic
from clic.model.inputs import select_tables
from clic.model.notes import about_data

THIRDS = np.arange(150) % 3


def notes_on(**data):
    model = clic.Model({name: clic.View(name) for name in data})
    return list(dict.fromkeys(about_data(select_tables(model, data))))


def frame(values):
    return pd.DataFrame(values).add_prefix("g")


def blobs(rng, width=3):
    return frame(rng.normal(size=(150, width)) + 3 * rng.normal(size=(3, width))[THIRDS])


def counts(rng, width=300, base=0.0):
    mean = np.exp(rng.normal(base, 1, width) + 1.5 * (np.arange(width) // 5 == THIRDS[:, None]))
    return rng.negative_binomial(5, 5 / (5 + mean * rng.lognormal(0, 0.3, (150, 1))))


def answers(rng, levels="abc"):
    return frame(rng.choice(list(levels), (150, 6)))


def ratings(rng, width=8):
    return np.clip(rng.normal(2 + THIRDS[:, None], 0.9, (150, width)).round(), 1, 5)


def flags(rng, width=40):
    return (rng.random((150, width)) < rng.beta(0.5, 1.5, (3, width))[THIRDS]).astype(int)


def with_gaps(rng, values, filler, share=0.1):
    return np.where(rng.random(np.shape(values)) < share, rng.choice(np.ravel(filler), np.shape(values)), values)


def panels(rng):
    values = counts(rng, 30, 3)
    values[:70, :8] = values[70:, -8:] = 0
    return values


def droplets(rng):
    cells = counts(rng)
    return np.vstack([cells, rng.multinomial(rng.geometric(0.2, 600), cells.sum(axis=0) / cells.sum())])


def with_total(values, total):
    return frame(values).assign(size=total(values))


ARTEFACTS = {
    "dummies": (lambda rng: pd.get_dummies(answers(rng)), "'g0_a', 'g0_b'.* one-hot"),
    "two-level dummies": (lambda rng: pd.get_dummies(answers(rng, "ny"), dtype=int), "one-hot"),
    "less the first": (lambda rng: pd.get_dummies(answers(rng), drop_first=True), "'g0_b'.* one-hot"),
    "unnamed dummies": (lambda rng: pd.get_dummies(answers(rng, "abcd")).to_numpy(float), "one-hot"),
    "unnamed, less the first": (lambda rng: pd.get_dummies(answers(rng), drop_first=True).to_numpy(float), "one-hot"),
    "shuffled dummies": (lambda rng: pd.get_dummies(answers(rng)).sample(frac=1, axis=1, random_state=1), "one-hot"),
    "one question": (
        lambda rng: blobs(rng).join(pd.get_dummies(answers(rng)["g0"])),
        "'a', 'b', 'c' look like one-hot",
    ),
    "named id": (
        lambda rng: blobs(rng).assign(PatientID=rng.integers(10**7, size=150)),
        "'PatientID' looks like an id",
    ),
    "running id": (lambda rng: blobs(rng, 50).assign(k=rng.permutation(150) + 1000), "'k' looks like an id"),
    "rising id": (lambda rng: blobs(rng).assign(k=rng.integers(1, 99, 150).cumsum()), "'k' looks like an id"),
    "sum score": (lambda rng: with_total(ratings(rng), lambda x: x.sum(axis=1)), "'size' looks like a total"),
    "subscale": (lambda rng: with_total(ratings(rng), lambda x: x[:, 2:6].mean(axis=1)), "'size' looks like a total"),
    "depth": (lambda rng: with_total(counts(rng, 600), lambda x: x.sum(axis=1)), "'size' looks like a total"),
    "depth of more": (lambda rng: with_total(counts(rng), lambda x: x.sum(axis=1)).iloc[:, 90:], "'size' looks like a"),
    "tally": (
        lambda rng: frame(x := counts(rng)).assign(nFeature_RNA=(x > 0).sum(axis=1)),
        "'nFeature_RNA' looks like",
    ),
    "8 and 9": (lambda rng: with_gaps(rng, ratings(rng), [8, 9]), r"code for missing.*missing=\[8, 9\]"),
    "9 among flags": (lambda rng: with_gaps(rng, flags(rng), 9), "code for missing.*missing=9"),
    "77 and -1": (lambda rng: with_gaps(rng, ratings(rng, 80), [77, -1]), r"missing=\[-1, 77\]"),
    "clinical zeros": (lambda rng: with_gaps(rng, rng.normal(70, 12, (150, 4)).round(), 0), "zeros in"),
    "intensities": (lambda rng: with_gaps(rng, np.round(2 ** (20 + blobs(rng, 60))), 0), "zeros in"),
    "their logarithms": (lambda rng: with_gaps(rng, 24 + blobs(rng, 60) / 3, 0), "zeros in"),
    "panels": (panels, "zeros in"),
    "droplets": (lambda rng: sparse.csr_array(droplets(rng)), "nearly empty"),
    "logged droplets": (lambda rng: np.log1p(droplets(rng)), "nearly empty"),
    "twice": (lambda rng: np.repeat(blobs(rng), 2, axis=0), "repeat another"),
    "counts twice": (lambda rng: sparse.csr_array(np.tile(counts(rng), (2, 1))), "repeat another"),
    "some twice": (lambda rng: blobs(rng, 40).to_numpy()[np.r_[:150, :20]], "repeat another"),
    "replicates": (lambda rng: np.repeat(blobs(rng, 40), 3, axis=0) + rng.normal(0, 0.3, (450, 40)), "repeat another"),
}


@pytest.mark.parametrize("name", ARTEFACTS)
def test_an_artefact_gets_one_warning_that_names_it(name):
    make, words = ARTEFACTS[name]
    for seed in range(3):
        (note,) = notes_on(x=make(np.random.default_rng(seed)))
        assert pd.Series(note).str.contains(words).item(), note


CLEAN = [
    blobs,
    counts,
    ratings,
    flags,
    lambda rng, width: counts(rng, width, -2),
    lambda rng, width: counts(rng, width, 4),
    lambda rng, width: (50 + 3 * blobs(rng, width)).round(),
    lambda rng, width: with_gaps(rng, blobs(rng, width).round(1), np.nan),
]


@given(st.integers(0, 9999), st.sampled_from(CLEAN), st.sampled_from([1, 2, 5, 15, 60]))
def test_a_clean_table_gets_none(seed, make, width):
    assert not notes_on(x=make(np.random.default_rng(seed), width))


@pytest.mark.long
def test_no_reference_view_gets_one(reference_data):
    for path in reference_data.glob("benchmark/*.npz"):
        with np.load(path) as arrays:
            for name in set(arrays) - {"label"}:
                assert not notes_on(x=arrays[name][:1500].astype(float)), (path, name)


def test_the_remedies_run_and_end_the_warnings(tmp_path):
    rng, path = np.random.default_rng(0), tmp_path / "table.csv"
    dummies = pd.get_dummies(labels := answers(rng)["g0"], drop_first=True)
    joined = dummies.idxmax(axis=1).where(dummies.any(axis=1), "other")
    assert joined.tolist() == labels.replace("a", "other").tolist()
    for name, missing in [("8 and 9", [8, 9]), ("panels", 0), ("intensities", 0)]:
        frame(np.asarray(ARTEFACTS[name][0](rng))).to_csv(path, index=False)
        assert not notes_on(x=clic.read_table(path, missing=missing))
    tables = select_tables(clic.Model({"x": clic.View("*")}), ARTEFACTS["running id"][0](rng), id="k")
    assert not list(about_data(tables))
    (values := droplets(rng).astype(float))[150:] = np.nan
    assert not notes_on(x=values)
