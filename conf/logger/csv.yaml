name: csv  # logs/version_0/metrics.csv in the output folder
