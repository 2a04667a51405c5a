# One rank, on a GPU where there is one. A folder given by --config-dir may add trainers of your own.
{}
