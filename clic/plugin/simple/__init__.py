"""`SimpleKernel`: a kernel from a log density and priors alone."""

from clic.plugin.simple.kernel import SimpleKernel

__all__ = ["SimpleKernel"]
