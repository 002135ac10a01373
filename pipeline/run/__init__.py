"""From a study to a finished store: the driver, its stages, and what a worker does."""
