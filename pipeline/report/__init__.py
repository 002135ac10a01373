"""A store as one HTML page, with the answer first."""

from pipeline.report.page import write_report as write_report

__all__: list[str] = []
