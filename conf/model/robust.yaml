# Student-t tails, and noise shared by the clusters.
name: robust
tail_degrees: 8.0
shared_noise: true
