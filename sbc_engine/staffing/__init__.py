"""How many people, and on which shifts.

A request becomes a `brief`, with its `goals`. An interval's *excess* over a goal is the harm done
over the harm allowed, less 1, so anything above 0 is a miss. Trial plans are solved in two ways:

- a `walk` solves again only the intervals that a change can reach, and `search` steers it;
- `judging` solves the whole horizon, which works for every method and feature, and `refining`
  steers it.

`requirements` finds the servers for each interval with either. `scheduling` finds the mix of a
`roster`'s shifts by `tightening` an integer `program` towards the bound of its `relaxation`.
`plans` sets the result beside the `classic` one, and `bookings` reads a given roster's servers.
"""
