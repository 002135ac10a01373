"""The text of flags as numbers, shares, targets and settings."""

from dataclasses import asdict
from typing import Any

from flows.cli.flags import TableFlags
from pipeline.errors import StudyError
from pipeline.tables.messages import quoted


def numbers(text: str, flag: str) -> float | list[float]:
    """One number, or several with commas between."""
    try:
        values = [float(part) for part in text.split(",")]
    except ValueError:
        raise StudyError(
            f"{flag}: {quoted(text)} is not a number. Give one, or one an interval as in 6,10,8."
        ) from None
    return values if len(values) > 1 else values[0]


def share(text: str, flag: str) -> float:
    """0.8 from "0.8" or "80%"."""
    try:
        return float(text[:-1]) / 100 if text.endswith("%") else float(text)
    except ValueError:
        raise StudyError(f"{flag}: {quoted(text)} is not a share. Write 0.8 or 80%.") from None


def service_levels(text: str) -> dict[str, Any]:
    """Targets from "80%" or "urgent=95%,routine=80%", in which a bare share is for everybody."""
    if "=" not in text:
        return {"service_level": share(text, "--service-level")}
    levels: dict[str, float] = {}
    for part in text.split(","):
        name, _, level = (word.strip() for word in part.rpartition("="))
        if name in levels:
            raise StudyError(f"--service-level has two for {name or 'all customers'}. Give one.")
        levels[name] = share(level, "--service-level")
    return {"service_level": levels.pop("", None), "class_service_level": levels}


def table_settings(flags: TableFlags) -> dict[str, Any]:
    settings = {name: value for name, value in asdict(flags).items() if value is not None}
    for pair in settings.pop("column", ()):
        field, header = _pair(pair, "--column", "arrivals=Offered")
        field = field.lower().replace("-", "_")
        if settings.setdefault("columns", {}).setdefault(field, header) != header:
            raise StudyError(f'--column names {field} twice. For a sum write "{field}=A + B".')
    for pair in settings.pop("where", ()):
        header, value = _pair(pair, "--where", "Queue=Sales")
        settings.setdefault("where", {}).setdefault(header, []).append(value)
    return settings


def _pair(text: str, flag: str, example: str) -> tuple[str, str]:
    name, equals, value = text.partition("=")
    if not (equals and name.strip()):
        raise StudyError(f"{flag}: {quoted(text)} is not a pair. Write one like {example}.")
    return name.strip(), value.strip()
