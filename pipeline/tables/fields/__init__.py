"""From rows on a time axis to the fields of a scenario, and to what happened.

`intervals` reads a table with a row an interval, with `capacity` and `reported`. `calls` reads a
log, with `stamps`, `outcomes`, `estimates` and `logged`. Both use `classes`, and `leftovers`
accounts for the columns that neither took.
"""
