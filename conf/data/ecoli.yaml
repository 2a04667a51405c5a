# Ecoli: 336 proteins at eight sites, 7 features (Horton and Nakai 1996).
# Source: https://archive.ics.uci.edu/dataset/39.
# Save its features and a column called label as a table; see docs/results.md.
defaults: [table, _self_]
label: label
