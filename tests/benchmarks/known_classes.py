"""`View(known=)` on lopit_u2os, with 70% of the marker proteins' organelles hidden, beside nearest neighbours."""

import numpy as np
from sklearn.neighbors import KNeighborsClassifier

import clic
from tests.benchmarks.common import reference

if __name__ == "__main__":
    table = reference("real/lopit_u2os.csv")
    truth, model = table["label_organelle"], clic.Model({"v": clic.View("hyper_*", known="class")})
    values = table.filter(regex="^hyper_").to_numpy()
    for seed in range(3):
        hidden = np.random.default_rng(seed).random(len(table)) < 0.7
        fit = clic.sample(model, table.assign(**{"class": truth.mask(hidden)}), seed=1, max_sweeps=3_000)
        ours = np.mean(fit.partition("v").to_numpy()[hidden] == truth[hidden])
        near = [KNeighborsClassifier(k).fit(values[~hidden], truth[~hidden]) for k in (1, 5)]
        theirs = ", ".join(f"{each.score(values[hidden], truth[hidden]):.3f}" for each in near)
        print(f"CLIC {ours:.3f} (converged: {fit.converged}); 1 and 5 neighbours {theirs}")
