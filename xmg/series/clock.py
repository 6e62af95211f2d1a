"""The step of a series, such as a day or a month, by which its times are numbered."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from xmg.core.checks import Array
from xmg.core.dates import DAY, calendar_of, date_texts, dates_of, months_of, ticks_of
from xmg.core.errors import InputError, listing

_SPARSE = 3  # steps between most neighbouring times, beyond which they follow no step
_UNITS = {"day": DAY, "hour": DAY // 24, "minute": DAY // 1440}


@dataclass(frozen=True)
class Clock:
    calendar: str
    origin: int  # the first time, in ticks
    step: int  # in ticks, or in months; 0 where the times are irregular
    by_month: bool

    @classmethod
    def of(cls, ticks: Array, calendar: str) -> "Clock":
        """From two or more distinct times, in order."""
        gaps, months = np.diff(ticks), np.diff(months_of(ticks, calendar))
        by_month = bool(gaps.min() >= 28 * DAY and months.min() > 0)
        gaps = months if by_month else gaps
        step = int(np.gcd.reduce(gaps))
        if np.median(gaps) > _SPARSE * step:
            return cls(calendar, int(ticks[0]), 0, False)
        return cls(calendar, int(ticks[0]), step, by_month)

    @property
    def step_text(self) -> str:
        if not self.step:
            return "irregular"
        units = {"year": 12, "month": 1} if self.by_month else _UNITS
        for unit, length in units.items():
            if self.step % length == 0:
                count = self.step // length
                return f"every {unit}" if count == 1 else f"every {count} {unit}s"
        return f"every {self.step / 1e6:g} seconds"

    def dates(self, ticks: Array) -> Array:
        return dates_of(ticks, self.calendar)

    def texts(self, ticks: Array) -> str:
        """The first few, for a message."""
        return listing(date_texts(self.dates(ticks)), 3)

    def seasons(self, ticks: Array) -> Array:
        """The calendar month, from 0."""
        return months_of(ticks, self.calendar) % 12

    def steps(self, ticks: Array) -> Array:
        """Each time's number, counted from the first. Irregular times are numbered by tick."""
        return self._elapsed(ticks) // max(self.step, 1)

    def _elapsed(self, ticks: Array) -> Array:
        if not self.by_month:
            return ticks - self.origin
        return months_of(ticks, self.calendar) - months_of(np.array([self.origin]), self.calendar)

    def ticks(self, dates: Array, owner: str) -> Array:
        """Of dates in its own calendar."""
        if pd.isna(dates).any():
            raise InputError(f"{owner} has a blank time. Fill it in, or drop it.")
        if (calendar := calendar_of(dates)) != self.calendar:
            raise InputError(
                f"{owner} has the calendar {calendar!r}, and the fitted samples {self.calendar!r}. "
                "Convert one with xarray's convert_calendar."
            )
        return ticks_of(dates)

    def check(self, ticks: Array, known: Array, owner: str) -> None:
        """Refuse times between the steps, and second names for the steps of the `known` times."""
        every = np.union1d(ticks, known)
        steps = self.steps(every)
        repeated = np.isin(steps, steps[1:][np.diff(steps) == 0])
        astray = repeated | (self._elapsed(every) % max(self.step, 1) != 0)
        if (wrong := np.setdiff1d(every[astray], known)).size:
            raise InputError(
                f"{owner} has {self.texts(wrong)}, but the fitted times come {self.step_text} from "
                f"{self.texts(known[:1])}. Give dates as the samples have them."
            )

    def layers(self, ticks: Array, available: Array, name: str) -> Array:
        """Where each time is among those of a covariate.

        One that has a single layer a day, or a month, may stamp it with any hour or day.
        """
        for unit in (self._same, self._days, self._months):
            keys = pd.Index(unit(available))
            if keys.is_unique and ((layers := keys.get_indexer(unit(ticks))) >= 0).all():
                return layers
        lacking = ticks[~np.isin(self._months(ticks), self._months(available))]
        if not lacking.size:
            raise InputError(
                f"{name} has several layers for some times, which come {self.step_text}. Resample "
                "it to the samples' times."
            )
        raise InputError(
            f"{name} has no layer for {self.texts(lacking)}. Extend it, or leave those times out."
        )

    def _same(self, ticks: Array) -> Array:
        return ticks

    def _days(self, ticks: Array) -> Array:
        return ticks // DAY if self.by_month or self.step % DAY == 0 else ticks

    def _months(self, ticks: Array) -> Array:
        return months_of(ticks, self.calendar) if self.by_month else self._days(ticks)
