"""A summary in words and figures, for a scientist to read."""

import textwrap
from typing import NamedTuple

import attrs
import numpy as np
import pandas as pd

from clic.answers.evidence import chance
from clic.model.notes import TOO_FEW

WIDTH, _MOST_ROWS, _LONGEST_NAME = 80, 12, 36


@attrs.frozen(eq=False, repr=False)
class Figures:
    """The fields of `Summary`."""

    heading: str
    views: pd.DataFrame
    dependence: pd.DataFrame
    diagnostics: pd.DataFrame
    indicators: pd.DataFrame
    warnings: list[str]
    remarks: list[str] = attrs.Factory(list)


class Section(NamedTuple):
    """`notes` are needed to read the table rightly. `terms` define its words, where there is room."""

    title: str
    table: pd.DataFrame
    notes: list[str]
    terms: dict[str, str]


def figure(value: float) -> str:
    return f"{value:,.0f}" if 1000 <= abs(value) < 1e9 else f"{value:.3g}"


def _some_names(names: list[str]) -> str:
    return ", ".join(names[:3]) + f" and {len(names) - 3:,} more" * (len(names) > 3)


def _views(table: pd.DataFrame, remarks: list[str]) -> Section:
    def sizes(values: list[int]) -> str:
        more = f" and {len(values) - _MOST_ROWS} smaller" if len(values) > _MOST_ROWS else ""
        return ", ".join(map(str, values[:_MOST_ROWS])) + more

    def number(chances: dict[int, float], how: str) -> str:
        if how != "open":
            return f"{max(chances)}, {'chosen from the data' if how == 'chosen' else 'as given'}"
        likeliest = sorted(sorted(chances, key=lambda k: -chances[k])[:5])
        return ", ".join(f"{k}: {chances[k]:.0%}" for k in likeliest if chances[k] > 0.005)

    def power(value: float, is_chosen: bool) -> str:
        return f"{value:.3g}{', chosen from the data' * is_chosen}{' (the ordinary posterior)' * (value == 1)}"

    text = pd.DataFrame(
        {
            "kernel": table["kernel"],
            "power": list(map(power, table["power"], table["power_is_chosen"])),
            "cluster sizes": table["sizes"].map(sizes),
            "number of clusters": list(map(number, table["n_clusters"], table["number_is"])),
        }
    )
    if (table["power"] == 1).all() and not table["power_is_chosen"].any():
        del text["power"]
    if table["adjust"].map(len).any():
        text.insert(1, "adjusted for", table["adjust"].map(_some_names))
    if table["names"].map(len).any():
        text.insert(
            text.columns.get_loc("cluster sizes"),
            "cluster names",
            [", ".join(own[:_MOST_ROWS]) for own in table["names"]],
        )
    notes = list(remarks)
    if table["no_data"].any():
        text["no data"] = [
            f"{count:,} {'entity' if count == 1 else 'entities'}" if count else "" for count in table["no_data"]
        ]
        notes.append("An entity with no data in a view is not in its sizes; its cluster there is only a guess.")
    if (table["power"] < 1).any():
        notes.append(
            "A power below 1 widens every cluster, so that misfit makes no new ones. This is not the model's own "
            "posterior: memberships are less sharp, and close groups may merge however many entities there are."
        )
    terms = {"Cluster sizes": "belong to one partition, the point estimate, which best stands for all the draws."}
    if (table["number_is"] == "open").any():
        terms["The number of clusters"] = (
            "is counted in each draw. Draws often hold a few tiny, passing clusters that the estimate leaves out, so "
            "this number can differ from the number of sizes, and is usually larger."
        )
    return Section("Clusters", text, notes, terms)


def _dependence(table: pd.DataFrame, has_gaps: bool) -> Section:
    def estimate(mean: float, lower: float, upper: float) -> str:
        return "undefined" if np.isnan(mean) else f"{mean:z.2f} ({lower:z.2f}, {upper:z.2f})"

    columns = {
        title: list(map(estimate, table[key], table[f"{key}_lower"], table[f"{key}_upper"]))
        for key, title in (("rand", "Rand"), ("ari", "ARI"), ("tari", "TARI"))
    }
    text = pd.DataFrame(columns, table.index)
    text["ARI of estimates"] = ["" if np.isnan(value) else f"{value:z.2f}" for value in table["estimates_ari"]]
    if table["independent"].notna().any():
        text["P(independent)"] = table["independent"].map(chance)
    text.loc[table["too_few"]] += "*"
    if has_gaps:
        text["shared entities"] = table["shared"].map("{:,}".format)
    terms = {
        "Rand": "is the share of pairs of entities that both views put together, or both apart.",
        "ARI": "(adjusted Rand index) rescales it: 1 for equal partitions, 0 for unrelated ones of these sizes.",
        "TARI": (
            "rescales it so that 0 is what the prior expects of independent views. It ignores the sizes found, so "
            "it can be high for unrelated views that each have one large cluster."
        ),
        "P(independent)": "is the probability that the two views' labels are unrelated, from even odds.",
    }
    title = "Dependence between the partitions: mean (95% interval)"
    notes = [TOO_FEW] * bool(table["too_few"].any())
    if table["ari"].isna().any():
        notes.append("A view of one cluster has no division for another view to agree with.")
    return Section(title, text, notes, terms)


def choice(table: pd.DataFrame, by_likelihood: list[str]) -> Section:
    """From `Fit.choice`."""
    titles = {"clusters": "clusters in", "valley": "valley in", "ari": "ARI of", "log_evidence": "log evidence"}
    formats = {"clusters": "d", "ari": "z.2f"}
    text = {
        f"{titles.get(key, key)} {of}".strip(): [f"{x:{formats.get(key, 'z,.1f')}}" if x == x else "" for x in column]
        for (key, of), column in table.items()
    }
    terms = {
        "Valley": (
            "is the log likelihood ratio for two groups rather than one hump, between the view's least distinct "
            "neighbours. A large pair needs 3, unless the views together show that they are groups."
        ),
        "Log evidence": (
            "is about the log marginal likelihood, beside the chosen numbers'. Skew raises it with every cluster, so "
            f"it adds clusters only in views with no shape to judge: {_some_names(by_likelihood) or 'none here'}."
        ),
        "ARI": "is the agreement between two views in a short run with these numbers.",
    }
    return Section("The choice of the number of clusters", pd.DataFrame(text, table.index), [], terms)


def borrowing(table: pd.DataFrame) -> Section:
    """From `Fit.borrowing`."""
    text = pd.DataFrame({"clusters": table["clusters"].map(str)})
    for key, title, form in (("ari_alone", "ARI alone", "z.2f"), ("log_evidence", "log evidence", "z,.0f")):
        text[title] = ["" if np.isnan(value) else f"{value:{form}}" for value in table[key]]
    terms = {
        "ARI alone": (
            "compares the view's clusters with as many that are fitted to its own data. Where it is low, the clusters "
            "are borrowed from the other views, and agreeing with those is no replication."
        ),
        "Log evidence": "is for that many clusters against one, on the view's own data.",
    }
    return Section("What each view shows alone", text, [], terms)


def _indicators(table: pd.DataFrame) -> Section:
    rows = {}
    for view, own in table.groupby(level="view", sort=False):
        shown = own if len(own) <= _MOST_ROWS else own.nlargest(_MOST_ROWS, "probability")
        for (_, name, of), row in shown.iterrows():
            sign = ("> " if row.probability > 0.5 else "< ") if row.is_bound else ""
            key = f"{view}_{name}" + (f"[{of}]" if of else "")
            rows[key] = f"{row.probability:.3f}", f"{sign}{figure(row.bayes_factor)}"
        if len(own) > _MOST_ROWS:
            rows[f"{len(own) - _MOST_ROWS} more of {view} in fit.indicators()"] = "", ""
    text = pd.DataFrame.from_dict(rows, orient="index", columns=["probability", "Bayes factor"])
    return Section("Indicators: the probability of each, and the Bayes factor in its favour", text, [], {})


def _diagnostics(table: pd.DataFrame) -> Section:
    table = table.drop(index=[name for name in table.index if name.startswith(("ari[", "tari["))])
    text = table[["mean", "lower", "upper"]].map(figure).set_axis(["mean", "2.5%", "97.5%"], axis=1)
    if "r_hat" in table:
        text["R-hat"], text["ESS"] = table["r_hat"].map("{:.2f}".format), table["ess"].map("{:.0f}".format)
    terms = {
        "rho": "sets how freely the views' partitions differ: near 0 they are the same, and when large, independent.",
        "edge_rho": "is the rho between the view named and those that it depends on.",
        "lp": "is the log density of the data and the labels.",
        "R-hat": "compares the chains. It is 1 when they agree; above 1.05 they do not yet.",
        "ESS": "(effective sample size) is the number of independent draws that would be as precise as these.",
    }
    if not table.index.str.startswith("edge_rho[").any():
        del terms["edge_rho"]
    return Section("Parameters and convergence", text, [], terms)


def sections(summary: Figures) -> list[Section]:
    found = [_views(summary.views, summary.remarks)]
    if len(summary.dependence):
        found.append(_dependence(summary.dependence, summary.views["no_data"].any()))
    if len(summary.indicators):
        found.append(_indicators(summary.indicators))
    return [*found, _diagnostics(summary.diagnostics)]


def wrapped(text: str, first: str = "", later: str = "  ") -> str:
    return textwrap.fill(text, WIDTH, initial_indent=first, subsequent_indent=later, break_on_hyphens=False)


def _narrow(table: pd.DataFrame) -> list[str]:
    """Lines that fit: a long name gets lines of its own, and columns that do not fit go below."""
    names = [str(name) for name in table.index]
    margin = max((len(name) for name in names if len(name) <= _LONGEST_NAME), default=0)
    blocks: list[list[str]] = []
    for title, cells in table.items():
        width = max(map(len, column := [str(title), *cells])) + 2
        if not blocks or 2 + margin + len(blocks[-1][0]) + width > WIDTH:
            blocks.append([""] * len(column))
        blocks[-1] = [line + cell.rjust(width) for line, cell in zip(blocks[-1], column, strict=True)]
    lines = []
    for block in blocks:
        for name, cells in zip(["", *names], block, strict=True):
            lines += [wrapped(name, "  ", "    ")] * (len(name) > margin)
            lines.append(f"  {name * (len(name) <= margin):{margin}}{cells}".rstrip())
    return lines


def for_terminal(summary: Figures) -> str:
    views, *others = sections(summary)
    blocks = [[wrapped(line) for line in summary.heading.splitlines()]]
    for view, row in views.table.iterrows():
        lines = [wrapped(f"{key + ':':20}{value}", "  ", " " * 22) for key, value in row.items() if value]
        blocks.append([wrapped(f"View {view}"), *lines])
    blocks += [[wrapped(note, later="")] for note in views.notes]
    blocks += [[each.title, *_narrow(each.table), *(wrapped(note, "  ") for note in each.notes)] for each in others]
    blocks += [[wrapped(each, "Warning: ")] for each in summary.warnings]
    return "\n\n".join("\n".join(lines) for lines in blocks)
