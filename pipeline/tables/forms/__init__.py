"""Tables in other forms, brought to one row an interval or a call, with its time in one cell."""
