"""The CLIC prior on partitions, with no data. See docs/prior.md.

`gammas` and `components` hold gamma_v and L_v: one value for every view, or one for each. A view whose
`components` is None is untruncated. `rho` may be `math.inf`, which makes the views independent.
"""

from clic.prior.counts import n_clusters
from clic.prior.probability import log_probability
from clic.prior.rand import expected_rand, rho_for_rand
from clic.prior.urn import sample

__all__ = ["expected_rand", "log_probability", "n_clusters", "rho_for_rand", "sample"]
