"""Figures quoted from Dombowsky and Dunson, Product Centered Dirichlet Processes for Bayesian Multiview Clustering."""

from typing import NamedTuple


class Printed(NamedTuple):
    """Each view's ARI with the true partition."""

    clic: tuple[float, ...]
    t_hdp: tuple[float, ...]


ARI = {
    "two_view_case1_eta020": Printed((1.0, 1.0), (1.0, 1.0)),
    "two_view_case2_eta020": Printed((0.921, 0.98), (0.902, 0.98)),
    "two_view_case3_eta020": Printed((0.98, 0.921), (0.98, 0.921)),
    "two_view_case1_eta045": Printed((1.0, 1.0), (1.0, 1.0)),
    "two_view_case2_eta045": Printed((0.921, 0.921), (0.883, 0.773)),
    "two_view_case3_eta045": Printed((0.98, 0.704), (0.98, 0.0)),
    "regression_case1": Printed((0.941, 0.941), (0.96, 0.96)),
    "regression_case2": Printed((1.0, 0.775), (1.0, 0.775)),
    "regression_case3": Printed((0.921, 0.883), (0.921, 0.883)),
    "three_view": Printed((0.941, 0.941, 0.846), (0.921, 0.941, 0.773)),
    "dimension_n100_d2": Printed((1.0, 0.919), (1.0, 0.919)),
    "dimension_n100_d10": Printed((0.882, 1.0), (0.96, 1.0)),
    "dimension_n100_d25": Printed((0.959, 1.0), (1.0, 0.143)),
    "dimension_n200_d2": Printed((0.979, 0.939), (0.959, 0.939)),
    "dimension_n200_d10": Printed((0.827, 1.0), (0.94, 1.0)),
    "dimension_n200_d25": Printed((0.98, 1.0), (1.0, 0.927)),
    "dimension_n500_d2": Printed((0.96, 0.96), (0.976, 0.944)),
    "dimension_n500_d10": Printed((0.906, 1.0), (0.984, 1.0)),
    "dimension_n500_d25": Printed((0.968, 1.0), (1.0, 0.966)),
}

CPP_TARI = 0.139
CPP_TARI_INTERVAL = (0.029, 0.239)
CPP_SIZES = ((957, 43), (836, 125, 39))
