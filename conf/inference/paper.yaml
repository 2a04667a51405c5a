# The published algorithm: a fully factorised posterior, hard paths and the adaptive step size.
name: paper
batch_size: null  # null is 5% of the rows, at most 1,024
tolerance: 1.0e-5
