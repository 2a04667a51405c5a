"""The fitted model, its tree of clusters, and its file in every version."""
