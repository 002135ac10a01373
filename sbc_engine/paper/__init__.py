"""The experiments of Stolletz (2008), section 4, and the figures that the paper prints."""
