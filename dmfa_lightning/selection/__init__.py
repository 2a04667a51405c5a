"""Where a fit starts and which model it fits: both chosen by the ELBO, on a bounded sample."""
