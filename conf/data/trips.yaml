# Your own trips: a table with one row per trip or per point, GeoJSON or GPX. null means: detect it.
_target_: dmfa_lightning.datamodules.trips.TripSource
path: null  # a file, a folder or a glob
id: null  # the column that names each trip
label: null  # a column of known classes, used only to score the result
weight: null  # a column of weights
polyline: null  # one row per trip: the column of lines
x: null  # one row per point: the column of longitudes, or of x
y: null  # one row per point: the column of latitudes, or of y
time: null  # one row per point: the column that orders them; false keeps the file's order
swap: false  # true if the file has latitude where longitude belongs
projected: null  # true for x and y on a plane, false for degrees
centre: null  # [longitude, latitude]; by default the median of the trips' ends
max_step: null  # skip a trip with a longer step, in metres
keep_direction: false  # true tells a trip from its reverse
encoding: null  # such as utf-8 or cp1252
separator: null  # comma, semicolon, tab, pipe or space
decimal: null  # point or comma
header: null  # true, false, or the header's line number
sheet: null  # of a workbook: a name, or a position from 1
