"""A study: its file, its sweep, and the scenarios that the two describe."""

from pipeline.study.labels import describe_labels as describe_labels
from pipeline.study.model import Study as Study

__all__: list[str] = []
