"""The experiments of Stolletz (2008), section 4, and the figures that the paper prints."""

from sbc_engine.paper.experiments import (
    CONFIGURATIONS,
    at_period_ends,
    configuration,
    constant_load,
    example,
)
from sbc_engine.paper.tables import recompute
