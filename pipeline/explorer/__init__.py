"""A store as one page with a control for each dimension."""

from pipeline.explorer.page import write_explorer

__all__ = ["write_explorer"]
