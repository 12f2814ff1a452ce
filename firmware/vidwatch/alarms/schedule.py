"""The weekly hours in which black or a still is the programme."""

from datetime import datetime
from zoneinfo import ZoneInfo

from vidwatch.config.alarms import DAYS, AlarmSettings, Expected, minute_of_day
from vidwatch.events import Fault, Origin


def is_expected(fault: Fault, settings: AlarmSettings, wall: datetime) -> bool:
    """Hours are read off the local clock's face, so they follow daylight saving."""
    if fault.origin is Origin.LINK or not settings.expected:
        return False
    local = wall.astimezone(ZoneInfo(settings.timezone) if settings.timezone else None)
    return any(
        fault.type in hours.types
        and (not hours.subjects or fault.subject in hours.subjects)
        and _covers(hours, local)
        for hours in settings.expected
    )


def _covers(hours: Expected, local: datetime) -> bool:
    start, end = minute_of_day(hours.start), minute_of_day(hours.end)
    minute = local.hour * 60 + local.minute
    today, yesterday = DAYS[local.weekday()], DAYS[local.weekday() - 1]
    if start < end:
        return today in hours.days and start <= minute < end
    return (today in hours.days and minute >= start) or (yesterday in hours.days and minute < end)
