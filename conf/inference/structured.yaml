# The exact local step, and one Gaussian for each row of the loadings.
name: structured
step_rule: averaged  # or natural
batch_size: null  # rows in a step, over all ranks; null chooses
tolerance: 1.0e-5  # converged when a sweep gains fewer nats than this for each row and feature
