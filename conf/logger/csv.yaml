name: csv  # metrics.csv in the output folder
