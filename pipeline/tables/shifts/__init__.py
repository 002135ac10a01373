"""The parts of a table of shifts: what its columns hold, and each row's times and days."""
