"""From results to decisions. Importing this registers the `Dataset.sbc` accessor."""

from pipeline.analysis import accessor as accessor

__all__: list[str] = []
