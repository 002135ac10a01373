"""How many people, and on which shifts.

`requirements` finds the servers for each interval, and `scheduling` the mix of shifts. Both ask
their questions of a `walk.Walk`, which solves again only the intervals that a change can reach.
"""
