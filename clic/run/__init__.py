"""Runs: from a model and a table to a `Fit`, on threads, processes or a cluster."""
