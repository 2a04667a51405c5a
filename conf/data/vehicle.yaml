# Vehicle: 846 silhouettes of four vehicles, 18 features (Siebert 1987, Turing Institute).
# Source: Vehicle in the R package mlbench.
# Save its features and a column called label as a table; see docs/results.md.
defaults: [table, _self_]
label: label
