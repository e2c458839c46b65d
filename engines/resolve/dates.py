"""Dates to years, and schedules to arrays."""

import calendar
from collections.abc import Sequence
from datetime import UTC, datetime, timedelta

import numpy as np

from engines.errors import Refusal
from engines.numerics.jit import Array
from engines.record import Record
from engines.spec.blocks import EqualSteps
from engines.spec.market import DayCount
from engines.terms.curves import SAME_TIME

_DAY = timedelta(days=1)


def read_date(text: str, pointer: str) -> datetime:
    """An ISO date or date-time, in UTC; a date is its midnight."""
    moment = datetime.fromisoformat(text)
    try:
        return moment.astimezone(UTC) if moment.tzinfo else moment.replace(tzinfo=UTC)
    except OverflowError:
        raise Refusal(pointer, "is outside the years 1 to 9999 in UTC") from None


def year_fraction(start: datetime, end: datetime, day_count: DayCount) -> float:
    """Years from `start` to `end`, negative if `end` is earlier. The time of day counts as a fraction of a day."""
    if end < start:
        return -year_fraction(end, start, day_count)
    if day_count == "act/act":
        return end.year - start.year + _part_of_year(end) - _part_of_year(start)
    if day_count == "30/360":
        first = min(start.day, 30)
        last = min(end.day, 30) if first == 30 else end.day
        days = 360 * (end.year - start.year) + 30 * (end.month - start.month) + last - first
        return (days + _part_of_day(end) - _part_of_day(start)) / 360
    return (end - start) / _DAY / (360 if day_count == "act/360" else 365)


def months_before(moment: datetime, months: int) -> datetime:
    """The same day of an earlier month, or that month's last day if it is shorter."""
    year, month = divmod(moment.year * 12 + moment.month - 1 - months, 12)
    return moment.replace(year=year, month=month + 1, day=min(moment.day, calendar.monthrange(year, month + 1)[1]))


def _part_of_day(moment: datetime) -> float:
    return (moment - moment.replace(hour=0, minute=0, second=0, microsecond=0)) / _DAY


def _part_of_year(moment: datetime) -> float:
    return (moment - datetime(moment.year, 1, 1, tzinfo=UTC)) / _DAY / (365 + calendar.isleap(moment.year))


class Calendar(Record, frozen=True):
    """Reads the request's times. Each method takes the JSON Pointer of what it reads, for its refusals."""

    valuation: datetime | None
    day_count: DayCount
    most_dates: int

    def years(self, time: float | str, pointer: str) -> float:
        if isinstance(time, str):
            if self.valuation is None:
                raise Refusal("/market/valuation_date", f"is required, because {pointer} is a date; add today's date")
            time = year_fraction(self.valuation, read_date(time, pointer), self.day_count)
        return time if abs(time) > SAME_TIME else 0.0

    def expiry(self, time: float | str, pointer: str) -> float:
        years = self.years(time, pointer)
        if years < 0:
            raise Refusal(pointer, "is before valuation; an expired contract has no price")
        return years

    def check_count(self, count: float, pointer: str) -> None:
        if count > self.most_dates:
            raise Refusal(pointer, f"has {count:,.0f} dates and the limit is {self.most_dates:,}; use fewer")

    def rising(self, times: Sequence[float | str], pointer: str) -> Array:
        """A strictly increasing list of times, in years."""
        self.check_count(len(times), pointer)
        years = np.array([self.years(time, f"{pointer}/{i}") for i, time in enumerate(times)])
        for i in np.flatnonzero(np.diff(years) <= SAME_TIME).tolist():
            # Under 30/360 the 30th and the 31st are different dates at the same time.
            earlier, later = times[i], times[i + 1]
            dated = isinstance(earlier, str) and isinstance(later, str) and self.day_count == "30/360"
            if not (dated and read_date(str(earlier), pointer) < read_date(str(later), pointer)):
                raise Refusal(f"{pointer}/{i + 1}", "is not after the time before it; list the times in rising order")
        return years

    def schedule(self, schedule: Sequence[float | str] | EqualSteps, expiry: float, pointer: str) -> Array:
        """A schedule in years, past times included. Times near 0 or expiry are moved onto it."""
        if isinstance(schedule, EqualSteps):
            self.check_count(schedule.count, f"{pointer}/count")
            start = self.years(schedule.start, f"{pointer}/start")
            if start > expiry - SAME_TIME and (start or expiry):
                raise Refusal(f"{pointer}/start", "must be before expiry")
            step = (expiry - start) / schedule.count
            times = np.arange(1.0, schedule.count + 1) * step
            if start:
                times += start
            if start + step <= SAME_TIME:
                times[np.abs(times) <= SAME_TIME] = 0.0
            if step > 2 * SAME_TIME:
                times[-1] = expiry
                return times
        else:
            times = self.rising(schedule, pointer)
            if times[-1] > expiry + SAME_TIME:
                late = np.searchsorted(times, expiry + SAME_TIME)
                raise Refusal(f"{pointer}/{late}", "is after expiry; remove it, or move expiry")
        if times[-1] >= expiry - SAME_TIME:
            times[times >= expiry - SAME_TIME] = expiry
        return times
