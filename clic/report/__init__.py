"""A fit as HTML: the self-contained report, and the notebook's display. It stands above `Fit` and the plots."""
