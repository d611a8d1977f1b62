# The rows of a file, drawn with replacement
_target_: gue_sim.distributions.Empirical
path: null
column: null  # a name, or a list with the response last
sheet: null
rows: null  # read only so many
encoding: null
delimiter: null
decimal: null  # point or comma
missing: null  # further marks of a missing value
extract: {}  # column: a regular expression whose first match is the number
layout: null  # row_names or ragged, if rows are not as wide as the header
