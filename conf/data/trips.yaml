# Your own trips: a table with one row per trip or per point, JSON, GPX, KML or a GIS layer. null means: detect it.
_target_: dmfa_lightning.datamodules.trips.TripSource
path: null  # a file, a folder or a glob
id: null  # the column that names each trip or vehicle, or a list such as [name,year]
label: null  # a column of known classes, used only to score the result
weight: null  # a column of weights
polyline: null  # one row per trip: the column of lines
x: null  # one row per point: the column of longitudes, or of x
y: null  # one row per point: the column of latitudes, or of y
time: null  # one row per point: the column of times, or a list of its parts; false keeps the file's order
split: auto  # one row per point: the pause that ends a trip, such as 20min; false keeps each id whole
active: null  # one row per point: a column that is true during a trip, such as a taxi's meter
clean: true  # drop wild fixes, and skip vehicles that only jitter
swap: false  # true if the file has latitude where longitude belongs
projected: null  # true for x and y on a plane, false for degrees
centre: null  # [longitude, latitude]; by default the median of the trips' ends
max_step: null  # skip a trip with a longer step, in metres
keep_direction: false  # true tells a trip from its reverse
encoding: null  # such as utf-8 or cp1252
separator: null  # comma, semicolon, tab, pipe or space
decimal: null  # point or comma
header: null  # true, false, or the header's line number
sheet: null  # of a workbook, or the layer of a GeoPackage: a name, or a position from 1
