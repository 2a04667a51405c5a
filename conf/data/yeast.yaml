# Yeast: 384 genes of five phases at 17 times (Cho et al. 1998; Yeung et al. 2001).
# Source: norm_cellcycle_384_17.txt, in the supplement of Yeung et al. (2001).
# Save its features and a column called label as a table; see docs/results.md.
defaults: [table, _self_]
label: label
standardize_rows: true
