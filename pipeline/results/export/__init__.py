"""Results as tidy tables, in files that are safe to open in a spreadsheet."""
