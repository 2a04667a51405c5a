# Wine: 178 wines of three varieties, 27 properties (Forina et al. 1986).
# Source: forina1986 in the R package whitening.
# Save its features and a column called label as a table; see docs/results.md.
defaults: [table, _self_]
label: label
