# The rows of a data file, without resampling; every replication gets the same rows
_target_: gue_sim.distributions.Observed
path: ${data.path}
url: null  # the file is downloaded from here if no path is given
sha256: null
column: null  # the column's name, or a list of names with the response last
sheet: null
rows: null  # read only this many rows; null reads all
encoding: null
delimiter: null
decimal: null  # the decimal mark, point or comma; null detects it
missing: null  # entries that mean a missing value, besides the usual ones
extract: {}  # maps a column's name to a regular expression, whose first match in each entry is read as the number
layout: null  # if rows and header differ in width: row_names ignores the first field; ragged says that the last fields differ
below: null  # keep the rows whose first column is less than this
standardise: false  # scale the first column to mean 0 and sd 1
shuffle: false  # true gives each replication the rows in its own random order
truth: null  # the true value; null uses the value that minimises the average loss over the rows
