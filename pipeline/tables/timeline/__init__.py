"""When each row is, and where that puts it on an even time axis."""
