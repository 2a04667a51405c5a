# Olive: 572 oils from three regions, 8 fatty acids (Forina et al. 1983).
# Source: olive in the R package cepp.
# Save its features and a column called label as a table; see docs/results.md.
defaults: [table, _self_]
label: label
