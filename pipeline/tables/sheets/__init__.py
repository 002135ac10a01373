"""From rows of text to a header over data, and what each column holds."""
