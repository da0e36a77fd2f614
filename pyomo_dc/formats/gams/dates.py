"""GAMS's calendar."""

from datetime import datetime, timedelta

_DAY_ZERO = datetime(1899, 12, 31)


def days_now() -> float:
    return (datetime.now() - _DAY_ZERO) / timedelta(days=1)
