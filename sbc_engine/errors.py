"""The engine's one exception."""


class ScenarioError(ValueError):
    """A scenario or an argument that can't be solved as given."""
