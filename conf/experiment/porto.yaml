# @package _global_
# Section 6 of the paper: ten clusters of taxi trips, each with ten sub-clusters.
defaults:
  - override /data: porto
  - override /model: gaussian
arch: 10x5-10x2
goal: density
