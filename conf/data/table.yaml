# Your own table: CSV, TSV or text (also gzip or zip), Parquet, Arrow, .npy or .xlsx. See docs/tables.md.
_target_: dmfa_lightning.datamodules.table.TableSource
path: ???  # a file, folder or glob

# Columns go by name, or by position from 1 (-1 is the last).
label: null  # known classes, used only to score the result
id: null  # copied to the output, and may be a list; by default a column called id, or the index of pandas or R
weight: null  # how many times each row counts
columns: null  # the features, such as [height,weight] or ['gene_*']; by default all other columns
drop: null  # columns to leave out
transpose: false  # the file has a row for each feature and a column for each record
standardize_rows: false  # give each record mean 0 and standard deviation 1

# Detected, unless the file is ambiguous.
encoding: null  # such as cp1250 or shift_jis
separator: null  # comma, semicolon, tab, pipe, space or any one mark
decimal: null  # point or comma
header: null  # true, false or the header's line, from 1
sheet: null  # of a workbook: a name, or a position from 1
