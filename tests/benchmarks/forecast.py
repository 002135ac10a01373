"""A large centre's forecast: quarter-hours that peak near 350 servers.

FORECAST in the environment names a real table to take its place, such as a month from a
workforce-management system. The week is its days 6 to 12.
"""

import os
from dataclasses import replace

import numpy as np

import pipeline
from sbc_engine import Scenario
from sbc_engine.internal import erlang_c_servers


def days(first=0, stop=31):
    """Those days in one piece, staffed by Erlang C for 80% within 30 s."""
    arrivals, service_time = (values[96 * first : 96 * stop] for values in _month())
    scenario = Scenario(
        interval="15min", arrivals=arrivals, service_time=service_time, answer_within=30
    )
    return replace(scenario, servers=erlang_c_servers(scenario, 0.8).values)


def _month():
    if path := os.environ.get("FORECAST"):
        table = pipeline.read_table(path)
        return table.values["arrivals"], table.values["service_time"]
    random, hours = np.random.default_rng(0), np.arange(31 * 96) / 4
    shape = np.interp(hours % 24, [0, 4, 7, 10, 15, 20, 24], [12, 6, 60, 720, 640, 200, 12])
    weekly = np.where(hours // 24 % 7 < 2, 0.55, 1)
    return random.poisson(shape * weekly), random.normal(400, 20, len(hours)).round(1)
