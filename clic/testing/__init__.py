"""Conformance checks for plugin authors. Each returns None, or raises AssertionError and says what is wrong."""

from clic.testing.kernels import check_kernel
from clic.testing.losses import check_loss
from clic.testing.rho import check_rho
from clic.testing.schedules import check_dependence, check_schedule

__all__ = ["check_dependence", "check_kernel", "check_loss", "check_rho", "check_schedule"]
