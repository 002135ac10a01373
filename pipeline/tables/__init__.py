"""From the files that planners have to the fields of a scenario.

A table passes through `sources` (bytes to cells), `layout` (the header and the rows that count),
`columns` (which column means what), `times` and `values` (cells to numbers), and `intervals` or
`calls` (rows onto the `axis`). `reading` ties these together.
"""

__all__: list[str] = []
