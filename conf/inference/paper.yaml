# The published algorithm: a fully factorised posterior, hard paths and the adaptive step size.
name: paper
