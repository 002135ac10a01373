"""From rows on a time axis to the fields of a scenario."""
