"""What a scenario is, what is measured, and the plain arrays that methods work on."""
