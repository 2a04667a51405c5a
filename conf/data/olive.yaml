# Olive: 572 oils from three regions, 8 fatty acids (Forina et al. 1983).
# Source: olive in the R package cepp.
# Save its features and a column called label as a table, and pass that as data.path.
defaults: [table, _self_]
label: label
