"""Stated limits, far above real use. Each is checked before the memory that it guards is taken."""

MAX_PATHS = 100_000
MAX_GRID = 10_000  # candidates of arch=grid
MAX_POSTERIOR_BYTES = 4 * 2**30
MAX_FEATURES = 100_000
MAX_LINE_BYTES = 64 * 2**20
MAX_UNPACKED_BYTES = 2**40
MAX_WORKBOOK_BYTES = 2**31  # unpacked; the text of a workbook is held in memory
MAX_TRANSPOSED_CELLS = 2**28  # a table with features in rows is turned in memory
