"""From the files that planners have to the fields of a scenario, or to shifts.

A table passes through `files` (bytes to rows of text), `sheets` (the header, and which column means
what), `forms` (grids and other layouts, made plain), `timeline` (each row's place in time) and
`fields` (counts and estimates). `spelling` knows how headers, times and dates are written. The ways
in are `reading`, and with the help of `shifts`, `shift_file` and `roster_file`.
"""

__all__: list[str] = []
