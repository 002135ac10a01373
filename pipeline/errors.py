"""The pipeline's exceptions. Each carries one message that is fit to show to a user."""


class StudyError(ValueError):
    """Bad input: a study file, a table, a store or a setting that can't be used as given."""


class RunError(RuntimeError):
    """A run that could not finish. What it did finish is kept in the store."""
