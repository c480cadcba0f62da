"""On which days a GTFS feed's services run."""

from collections import Counter, defaultdict
from datetime import date, timedelta

from mpcrail.errors import InputError, within
from mpcrail.readers.gtfs import Feed

WEEK = "monday tuesday wednesday thursday friday saturday sunday"


def day_of(text: str | date) -> date:
    try:
        return date.fromisoformat(f"{text:%Y-%m-%d}" if isinstance(text, date) else text)
    except ValueError:
        raise InputError(f"{text!r:.40} is not a date; write it like 2025-01-31") from None


class Calendar:
    def __init__(self, feed: Feed, trips: Counter[str]) -> None:
        """`trips` counts those of each service that matter."""
        self._trips, self._weeks = trips, dict[str, tuple[date, date, list[str]]]()
        self._exceptions: dict[date, dict[str, bool]] = defaultdict(dict)
        if feed.has("calendar.txt") or not feed.has("calendar_dates.txt"):
            with within("calendar.txt"):
                for service, first, last, *days in feed.rows(
                    "calendar.txt", f"service_id start_date end_date {WEEK}"
                ):
                    if not set(days) <= {"0", "1"}:
                        raise InputError(f"service {service!r}: each weekday should be 0 or 1")
                    if service in trips:
                        self._weeks[service] = day_of(first), day_of(last), days
        if feed.has("calendar_dates.txt"):
            with within("calendar_dates.txt"):
                for service, day, kind in feed.rows(
                    "calendar_dates.txt", "service_id date exception_type"
                ):
                    if kind not in ("1", "2"):
                        raise InputError(f"service {service!r}: exception_type should be 1 or 2")
                    if service in trips:
                        self._exceptions[day_of(day)][service] = kind == "1"
        self._excepted = {service for day in self._exceptions.values() for service in day}
        self._known = sorted(
            {*self._exceptions, *(day for week in self._weeks.values() for day in week[:2])}
        )
        if not self._known:
            raise InputError("no calendar gives a day for the rail trips' services; add them")

    def knows(self, service: str) -> bool:
        return service in self._weeks or service in self._excepted

    def services(self, day: date) -> set[str]:
        runs = {
            service: first <= day <= last and days[day.weekday()] == "1"
            for service, (first, last, days) in self._weeks.items()
        }
        return {service for service, on in (runs | self._exceptions.get(day, {})).items() if on}

    def busiest(self) -> date:
        """The first day with the most trips."""
        starts = {first for first, _, _ in self._weeks.values() if first.year < 9999}
        days = {first + timedelta(n) for first in starts for n in range(14)} | {*self._known}
        return max(sorted(days), key=lambda day: sum(self._trips[s] for s in self.services(day)))

    def require(self, day: date) -> set[str]:
        if not (running := self.services(day)):
            raise InputError(
                f"has no rail service on {day}; its calendar runs from {self._known[0]} to"
                f" {self._known[-1]}, so give a --date such as {self.busiest()}"
            )
        return running
