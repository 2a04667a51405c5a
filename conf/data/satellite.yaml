# Satellite: 6,435 patches of six kinds of land, 36 features (Srinivasan 1993).
# Source: Satellite in the R package mlbench.
# Save its features and a column called label as a table; see docs/results.md.
defaults: [table, _self_]
label: label
