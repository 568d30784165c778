"""The kernels that do the work of `Gaussian`, one for each kind of covariance."""
