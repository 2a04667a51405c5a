# Your own table: CSV or text, Parquet, Arrow, NumPy, Excel, ARFF, GEO, GCT, 10x, .h5ad or .fcs. See docs/tables.md.
_target_: dmfa_lightning.datamodules.table.TableSource
path: ???  # a file, folder or glob

# Columns go by name, or by position from 1 (-1 is the last).
label: null  # known classes, used only to score the result
id: null  # copied to the output, and may be a list; by default a column that is plainly one
weight: null  # how many times each row counts
columns: null  # the features, such as [height,weight] or ['gene_*']; by default all other columns of numbers
drop: null  # columns to leave out
as_is: false  # guess nothing: every column with no role is a feature, and any text file is a plain table
matrix: null  # of an .h5ad, .npz, FCS or 10x file that has several, such as raw, X_pca or compensated
transpose: null  # true if the file has a row for each feature; GEO, GCT and 10x files say so themselves

# Done to each row, in training and in prediction.
transform: none  # log1p, arcsinh, or counts (scale each row to the median total, then log1p)
cofactor: null  # of arcsinh(x / cofactor); by default 5, or 150 for an FCS file of a digital flow cytometer
standardize_rows: false  # give each record mean 0 and standard deviation 1

# Detected, unless the file is ambiguous.
encoding: null  # such as cp1250 or shift_jis
separator: null  # comma, semicolon, tab, pipe, space or any one mark
decimal: null  # point or comma
header: null  # true, false or the header's line, from 1
sheet: null  # of a workbook: a name, or a position from 1
