"""`Fit`, which adds words and pages to `Answers`; and `open` and `join`, which make one from stored runs."""

import os
from collections.abc import Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, Any

import attrs

from clic.answers.base import Answers
from clic.answers.names import members, with_names
from clic.errors import ClicError, printable, warn
from clic.plugin import Loss
from clic.results.settings import heading
from clic.store import combined
from clic.store.files import as_path
from clic.store.reader import StoredRun

if TYPE_CHECKING:
    from clic.answers.robustness import Sensitivity
    from clic.report.summary import Summary


class Fit(Answers):
    """What `clic.sample`, `clic.open`, `clic.resume` and `clic.join` return.

    "Cluster" means one of `partition`'s; "component" means a label in one draw. Where a method takes `loss`,
    it works with that loss's partition. Analyses of labels use evenly spaced draws once a view has many
    millions of labels; see docs/answers.md.

    Attributes:
        views: the views' names.
        kernels: each view's kernel as it ran, in words.
        settings: draws, warmup, thin, chains and seed.
        finished: whether every chain has all its draws.
        approximate: whether the schedule was one that does not sample the posterior.
        path: the file that the fit is stored in, or None.
    """

    agreement = with_names(Answers.agreement)
    associate = with_names(Answers.associate)
    classification = with_names(Answers.classification)
    consensus = with_names(Answers.consensus)
    contingency = with_names(Answers.contingency)
    markers = with_names(Answers.markers)
    membership = with_names(Answers.membership)
    partition = with_names(Answers.partition)
    predict = with_names(Answers.predict)
    prevalence = with_names(Answers.prevalence)
    profiles = with_names(Answers.profiles)
    regress = with_names(Answers.regress)

    def name_clusters(self, view: str, names: Sequence[str] | Mapping[int | str, str]) -> None:
        """Name a view's clusters. Tables, plots and the report then show the names, and `save` stores them.

        Args:
            names: a name for each cluster in order, or a dict from some clusters to their names. `{}` removes all.
        """
        partition, header = self._estimate(view), self._source.header
        seen = self._observed[view]
        kept = (
            {}
            if isinstance(names, Mapping) and not names
            else members(names, partition, seen, self._cluster_names(view))
        )
        self._source.header = attrs.evolve(header, cluster_names=header.cluster_names | {view: kept})

    def summary(self, loss: Loss | str = "vi") -> "Summary":
        """Clusters, dependence, convergence and warnings; print it."""
        from clic.report.summary import summarize

        return summarize(self._under(loss))

    def methods(self) -> str:
        """A paragraph for a paper, on what was chosen and run, followed by its references."""
        from clic.report.methods import methods

        return methods(self._numbered)

    def report(
        self,
        path: str | os.PathLike[str],
        *,
        overwrite: bool = False,
        against: Any = None,
        survival: Sequence[str] | None = None,
        loss: Loss | str = "vi",
        sensitivity: "Sensitivity | None" = None,
    ) -> None:
        """Write the summary, plots, markers, consensus and a table of entities as one self-contained HTML file.

        Args:
            against: known labels or outcomes to show beside the clusters: a frame or a Series, matched by id.
            survival: the names of its columns of time and event, if they are not obvious.
            sensitivity: what `clic.sensitivity` returned for this fit, to show as a section.
        """
        from clic.report.page import write_report

        write_report(self._under(loss), path, overwrite, against, survival, sensitivity)

    def annotate(
        self, container: Any, loss: Loss | str = "vi", *, key: str = "clic", views: str | Sequence[str] | None = None
    ) -> None:
        """Write each view's clusters into an AnnData or a MuData, in place, matching cells by id.

        Labels go to `obs["<key>_<view>"]` as categories, and memberships to `obsm["<key>_<view>_membership"]`.
        `views` are by default all, and "consensus" if there are several.
        """
        from clic.answers.annotate import annotate

        annotate(self, container, key, loss, views)

    def __repr__(self) -> str:
        lines = [f"  {view}: {kernel}" for view, kernel in self.kernels.items()]
        return printable("\n".join([heading(self._source), *lines]))

    def _repr_html_(self) -> str:
        from clic.report.templates import notebook_html

        return notebook_html(self)


def open(path: str | os.PathLike[str]) -> Fit:
    """Open a stored fit. Draws are read when they are used, and nothing in the file is run.

    A run that is interrupted or still going gives the draws up to its last checkpoint.
    """
    stored = StoredRun(target := as_path(path))
    for each in stored.warnings():
        warn(each)
    return Fit(stored, target)


def join(fits: Iterable[Fit | str | os.PathLike[str]]) -> Fit:
    """The chains of separate runs of one model on the same data, as one fit. They need different seeds."""
    if isinstance(fits, Fit | str | os.PathLike) or not isinstance(fits, Iterable):
        raise ClicError("join takes a list of fits or of their paths.")
    return Fit(combined.join([(fit if isinstance(fit, Fit) else open(fit))._source for fit in fits]))
