"""The engine's exceptions."""


class ScenarioError(ValueError):
    """A scenario or an argument that can't be solved as given."""


class TooLargeError(ScenarioError):
    """Beyond one method's limits. The table of methods adds the remedy to the message."""
