"""The Prefect server that records a run: the user's own, or one started for the run."""
