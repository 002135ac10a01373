"""Rewrites the tables of docs/accuracy.md: python -m tests.benchmarks.accuracy [STUDY ...].

The studies are those of the example "accuracy". With "near_exact" they take about ten minutes.
"""

import itertools
import re
import sys
from dataclasses import replace
from pathlib import Path

import pandas as pd

import pipeline
from pipeline.text import counted
from sbc_engine import ScenarioError, deviation, solve
from sbc_engine.internal import estimate_seconds, format_duration
from tests.benchmarks import forecast
from tests.sbc_engine.rough_days import errors_against_exact, rough_day

ROOT = Path(__file__).parents[2]
PAGE = ROOT / "docs" / "accuracy.md"
MEASURES = ["in_system", "service_level"]
RULES = ["missed", "ignored", "ignored_if_early", "met_if_early"]
UNITS = {"in_system": "%", "service_level": "", "share": "", "wait": "%"}


def load(name):
    return pipeline.load_study(ROOT / "pipeline" / "examples" / "accuracy" / f"{name}.toml")


def solved(study, method, measures=MEASURES, **changes):
    arguments = study.solve_arguments(method) if method in study.methods else {}
    scenario = replace(study.scenario(), **changes)
    return solve(scenario, method, **arguments | {"measures": measures})


def errors(result, reference):
    """A row a scenario: per cent for counts, points for shares; NaN with no answer."""
    gaps = deviation(result, reference)
    level_gap = result["service_level"] - reference["service_level"]
    figures = {
        "in_system": gaps["relative_deviation"].sel(measure="in_system", drop=True),
        "service_level": gaps["deviation"].sel(measure="service_level", drop=True),
        "bias": level_gap.mean("time", skipna=False),
    }
    for name, kind in (("blocking", "deviation"), ("attempts", "relative_deviation")):
        if name in gaps["measure"]:
            figures[name] = gaps[kind].sel(measure=name, drop=True)
    frame = pd.DataFrame({name: 100 * figure.to_series() for name, figure in figures.items()})
    frame = frame.reset_index()
    frame[["size", "minutes"]] = frame["case"].str.extract(r"(\d+) servers (\d+)min").astype(int)
    return frame


def errors_by_method(study, methods=None, **how):
    reference = solved(study, study.validator, **how)
    methods = methods or study.methods[:-1]
    return {name: errors(solved(study, name, **how), reference) for name in methods}


def means(frame):
    in_system, service_level = frame[MEASURES].mean(skipna=False)
    digits = 3 if in_system < 0.05 else 1
    return f"{in_system:.{digits}f}% / {service_level:.{digits}f}"


def means_by(frame, column):
    return [means(group) for _, group in frame.groupby(column)]


def markdown(header, rows):
    lines = [f"| {' | '.join(map(str, row))} |" for row in (header, *rows)]
    lines.insert(1, "|---" * len(header) + "|")
    return "\n".join(lines)


def service_times(frame):
    return [f"{minutes} min" for minutes in sorted(set(frame["minutes"]))]


def patient_tables():
    frames = errors_by_method(load("study"))
    sbc, rows = frames["sbc"], []
    for method, frame in frames.items():
        answered = frame.dropna()
        in_system, service_level = answered[MEASURES].max()
        digits = 2 if in_system < 0.5 else 0
        rows.append(
            [
                f"`{method}`",
                len(frame) - len(answered),
                means(answered),
                means(sbc.loc[answered.index]),
                f"{in_system:.{digits}f}% / {service_level:.{digits}f}",
                f"{answered['bias'].mean():+z.1f}",
            ]
        )
    header = ["method", "days with no answer", "mean", "`sbc` on the same days", "worst", "bias"]
    tables = {"methods": markdown(header, rows)}
    for name, column in (("load", "arrival_scale"), ("servers", "size")):
        rows = [[value, *means_by(group, "minutes")] for value, group in sbc.groupby(column)]
        tables[f"sbc by {name}"] = markdown([name, *service_times(sbc)], rows)
    return tables


def patience_tables():
    frames = errors_by_method(load("patience"))
    sbc = frames["sbc"]
    rows = [
        [f"`{method}`", means(frame), *means_by(frame, "minutes")]
        for method, frame in frames.items()
    ]
    by_patience = [[f"`{name}`", *means_by(frames[name], "patience")] for name in ("sbc", "sipp")]
    patiences = map(format_duration, sorted(set(sbc["patience"])))
    return {
        "patience": markdown(["method", "all days", *service_times(sbc)], rows),
        "by patience": markdown(["patience", *patiences], by_patience),
    }


def abandons_tables():
    study, rows = load("patience"), {}
    methods = [name for name in study.methods[:-1] if not name.startswith("sbc_")]
    for rule in RULES:
        frames = errors_by_method(study, methods, abandons=rule)
        for method, frame in frames.items():
            level = frame["service_level"]
            short, digits = level[frame["minutes"] == 3], 3 if level.mean() < 0.05 else 1
            cell = f"{level.mean(skipna=False):.{digits}f} ({short.mean():.{digits}f})"
            rows.setdefault(method, [f"`{method}`"]).append(cell)
    return {"abandons": markdown(["method", *(f"`{rule}`" for rule in RULES)], rows.values())}


def room_tables():
    def cells(frame, column):
        groups = [group for _, group in frame.groupby(column)]
        digits = 3 if frame["in_system"].mean() < 0.05 else 1
        return [f"{means(g)} / {g['blocking'].mean(skipna=False):.{digits}f}" for g in groups]

    study, measures = load("rooms"), [*MEASURES, "blocking"]
    patient = errors_by_method(study, measures=measures)
    impatient = errors_by_method(study, ["sbc", "sipp", "mol"], measures=measures, patience="3min")
    frames = {f"`{name}`": frame for name, frame in patient.items()}
    frames |= {f"`{name}`, patience of 3 min": frame for name, frame in impatient.items()}
    sbc = patient["sbc"]
    by_room = [
        [f"{room:g}", *cells(group, "minutes")] for room, group in sbc.groupby("waiting_room")
    ]
    return {
        "rooms": markdown(
            ["method", *service_times(sbc)],
            [[name, *cells(frame, "minutes")] for name, frame in frames.items()],
        ),
        "sbc by room": markdown(["room", *service_times(sbc)], by_room),
    }


def redial_tables():
    study, measures = load("redials"), [*MEASURES, "attempts"]
    truth = solved(study, "simulation", measures)
    frame = errors(solved(study, "sbc", measures), truth)
    once = solved(study, "sbc", measures, redial=0 * study.scenario().redial)
    rows = [
        [f"{chance:g} after {format_duration(delay)}", *with_attempts(group)]
        for (chance, delay), group in frame.groupby(["redial", "redial_after"])
    ]
    rows.append(["all, solved as if nobody redialled", *with_attempts(errors(once, truth))])
    return {"redials": markdown(["redials", *service_times(frame)], rows)}


def with_attempts(frame):
    groups = [group for _, group in frame.groupby("minutes")]
    return [f"{means(group)} / {group['attempts'].mean(skipna=False):.1f}%" for group in groups]


def general_service_tables():
    study = load("general-service")
    results = [
        solved(study, "sbc"),
        solved(study, "sbc", service_cv=1),
        solved(study, "exact", service_cv=1),
    ]
    rows = {"short service": [], "all service": []}
    cvs = study.scenario().service_cv
    for distribution, some_cvs in (("gamma", cvs), ("lognormal", cvs[cvs >= 1])):
        truth = solved(study, "simulation", service_distribution=distribution, service_cv=some_cvs)
        for cv in some_cvs.values:
            at_cv = (
                result.sel(service_cv=cv, drop=True) if "service_cv" in result.dims else result
                for result in results
            )
            frames = [errors(result, truth.sel(service_cv=cv, drop=True)) for result in at_cv]
            label = f"{distribution}, cv {cv:g}"
            rows["all service"].append([label, *map(means, frames)])
            rows["short service"].append([label, *(means_by(f, "minutes")[0] for f in frames)])
    header = ["service times", "`sbc`", "`sbc` as if exponential", "`exact` as if exponential"]
    return {name: markdown(header, table) for name, table in rows.items()}


def near_exact_tables():
    groups = {
        "the grid": [(load("study").scenario(), {})],
        "the grid with patience": [(load("patience").scenario(), {})],
        "the grid with waiting rooms": [(load("rooms").scenario(), {})],
        "a large centre's month, in one piece": [(forecast.days(), {})],
    }
    for servers in (1, 10, 100, 1000, 10_000):
        days = (rough_day(seed, servers) for seed in itertools.count())
        days = list(
            itertools.islice(filter(is_affordable, days), {1000: 30, 10_000: 6}.get(servers, 200))
        )
        groups[f"{len(days)} rough days of about {counted(servers, 'server')}"] = days
    for feature, words, count in (("lines", "rooms and abandons", 200), ("classes", "classes", 60)):
        for servers in (10, 100):
            days = (rough_day(seed, servers, **{feature: True}) for seed in itertools.count())
            name = f"{count} rough days of about {servers} servers, with {words}"
            groups[name] = list(itertools.islice(filter(is_affordable, days), count))
    rows = []
    for name, days in groups.items():
        worst = 100 * pd.DataFrame(errors_against_exact(day, **how) for day, how in days).max()
        rows.append([name, *(f"{worst[error]:.3f}{unit}" for error, unit in UNITS.items())])
    header = ["days", "mean `in_system`", "mean `service_level`", "any share in any step"]
    return {"near_exact": markdown([*header, "`mean_wait` in any step"], rows)}


def is_affordable(day):
    try:
        return estimate_seconds(day[0], "exact", **day[1]) < 3
    except ScenarioError:
        return False


STUDIES = {
    "study": patient_tables,
    "patience": patience_tables,
    "rooms": room_tables,
    "redials": redial_tables,
    "general-service": general_service_tables,
}


def with_tables(page, tables):
    """Each table takes the place of the one under the comment with its name."""
    for name, table in tables.items():
        mark = f"<!-- {name} -->\n\n"
        page, found = re.subn(rf"{mark}(\|.*\n)+", f"{mark}{table}\n", page)
        if found != 1:
            raise ValueError(f'{PAGE.name} has {found} tables marked "{name}".')
    return page


if __name__ == "__main__":
    makers = STUDIES | {"abandons": abandons_tables, "near_exact": near_exact_tables}
    for name in sys.argv[1:] or makers:
        tables = makers[name]()
        PAGE.write_text(with_tables(PAGE.read_text("utf-8"), tables), "utf-8")
