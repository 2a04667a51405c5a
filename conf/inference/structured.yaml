# The exact local step, and one Gaussian for each row of the loadings.
name: structured
