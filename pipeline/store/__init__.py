"""The Zarr store: its format, and creating, filling and checking one."""

from pipeline.store.inputs import read_study as read_study

__all__: list[str] = []
