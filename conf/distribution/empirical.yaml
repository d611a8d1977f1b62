# The rows of a data file, sampled with replacement
_target_: gue_sim.distributions.Empirical
path: null
column: null  # the column's name, or a list of names with the response last
sheet: null
rows: null  # read only this many rows; null reads all
encoding: null
delimiter: null
decimal: null  # the decimal mark, point or comma; null detects it
missing: null  # entries that mean a missing value, besides the usual ones
extract: {}  # maps a column's name to a regular expression, whose first match in each entry is read as the number
layout: null  # if rows and header differ in width: row_names ignores the first field; ragged says that the last fields differ
