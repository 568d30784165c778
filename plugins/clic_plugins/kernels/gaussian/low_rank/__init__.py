"""The Gaussian whose clusters differ in a few shared factors."""
