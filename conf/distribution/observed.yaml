# The rows of a file as they are, in every replication
_target_: gue_sim.distributions.Observed
path: ${data.path}
url: null  # downloaded if there is no path
sha256: null
column: null  # a name, or a list with the response last
sheet: null
rows: null  # read only so many
encoding: null
delimiter: null
decimal: null  # point or comma
missing: null  # further marks of a missing value
extract: {}  # column: a regular expression whose first match is the number
layout: null  # row_names or ragged, if rows are not as wide as the header
below: null  # keep the rows whose first column is less than this
standardise: false  # scale the first column to mean 0 and sd 1
shuffle: false  # give each replication its own order
truth: null  # by default, the minimiser over the rows
