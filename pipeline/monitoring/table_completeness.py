"""Through which day a user's table is complete, so that late outcomes or values cannot pass for a change in care."""

from dataclasses import dataclass
from datetime import date
from functools import cached_property

import numpy as np
import pandas as pd
from scipy.special import ndtri

from pipeline.errors import InputError
from pipeline.notes import Note
from pipeline.stats import variables
from pipeline.stats.api.input_table import Meanings, Patients
from pipeline.stats.api.roles import Roles
from pipeline.stats.monitoring import lateness
from pipeline.stats.monitoring.lateness import CHANCE, FEW, LONGEST_DELAY, MORE_UNKNOWN, Completeness
from pipeline.stats.support.shares import deviate
from pipeline.wording import day_words

_HARDLY_ANY = 0.1
"""Of a hospital's usual events. Better care may halve them, and that should raise an alarm."""


@dataclass(frozen=True)
class Rows:
    """The dated rows of a table that is not yet read."""

    frame: pd.DataFrame
    days: np.ndarray
    roles: Roles
    meanings: Meanings

    @cached_property
    def outcomes(self) -> np.ndarray:
        return self.meanings.outcomes(self.frame, self.roles)

    def unknown(self) -> dict[str, np.ndarray]:
        """For each column that has any, the rows without a value."""
        covariates = {name: self.meanings.is_missing(self.frame[name]) for name in self.roles.covariates}
        every = {self.roles.outcome: np.isnan(self.outcomes)} | covariates
        return {name: is_unknown for name, is_unknown in every.items() if is_unknown.any()}

    @cached_property
    def _cells(self) -> tuple[np.ndarray, pd.Index, pd.PeriodIndex]:
        hospitals, names = pd.factorize(self.frame[self.roles.hospital], use_na_sentinel=False)
        days = self.days.view(np.int64)
        month_of = np.arange(first := days.min(), days.max() + 1).astype("datetime64[D]").astype("datetime64[M]")
        months = pd.period_range(month_of[0], month_of[-1], freq="M")
        cells = hospitals * len(months) + (month_of - month_of[0]).astype(np.int64)[days - first]
        return cells, pd.Index(map(variables.label, names.tolist()), dtype="str").where(pd.notna(names)), months

    def counted(self, is_counted: np.ndarray, through: date) -> tuple[pd.DataFrame, pd.DataFrame]:
        """Those rows and all rows up to that day, by hospital and month."""
        cells, names, months = self._cells
        kinds = np.where(self.days <= np.datetime64(through), is_counted, np.int8(2))
        counts = np.bincount(3 * cells + kinds, minlength=3 * len(names) * len(months)).reshape(len(names), -1, 3)
        marked, others = (pd.DataFrame(counts[..., kind], names, months).groupby(level=0).sum() for kind in (1, 0))
        has_rows = (marked + others).any()
        return marked.loc[:, has_rows], (marked + others).loc[:, has_rows]

    def are_at(self, hospitals: pd.Index) -> np.ndarray:
        cells, names, months = self._cells
        return np.asarray(names.isin(hospitals)[cells // len(months)])


def table_completeness(rows: Rows, stated_end: date | None, may_lack_values: bool) -> Completeness:
    """Events are known first, and an empty covariate is filled in, so unfinished rows would look worse than they are.

    Rows whose events are late would look better. With a `stated_end`, the user vouches for the events.
    """
    through, notes, late = stated_end or lateness.last_covered(rows.days), list[str](), {}
    last_day = max(through, rows.days.max().item())
    if may_lack_values and (unknown := rows.unknown()):
        is_finished = ~np.any([*unknown.values()], axis=0)
        is_apart = rows.are_at(lateness.late_hospitals(*rows.counted(is_finished, through), FEW).index)
        for name, is_unknown in unknown.items():
            # A few late hospitals wait alone.
            is_judged = (rows.days <= np.datetime64(through)) & (~is_apart | (is_apart.mean() > 0.5))
            day = lateness.before_pending(rows.days[is_judged], is_unknown[is_judged])
            if day and (name == rows.roles.outcome or (through - day).days <= 31 * LONGEST_DELAY):
                through, told = day, "The last patients often have no value of {} yet, so all after {} wait."
                notes.append(Note(told, name, day_words(day)))
        late["complete rows"] = is_finished, FEW
    if not stated_end:
        events, patients = rows.counted(is_event := rows.outcomes == 1, through)
        through = lateness.before_late_events(events.sum(), patients.sum(), notes) or through
        late["events"] = is_event, _HARDLY_ANY
    complete = Completeness(through, last_day, notes)
    for lacking, (is_counted, ratio) in late.items():
        complete = complete.with_late(lateness.late_hospitals(*rows.counted(is_counted, through), ratio), lacking)
    return complete


def refuse_uneven_gaps(patients: Patients, days: pd.Series, start: date) -> None:
    """A covariate that is filled in far more or less often than in the base period would move every chart."""
    for name, is_filled in patients.is_filled.items():
        is_base = (own_days := days.loc[is_filled.index]) < pd.Timestamp(start)
        monthly = is_filled[~is_base].groupby(own_days[~is_base].dt.to_period("M")).agg(["sum", "size"])
        usual = (is_filled[is_base].sum() + 1) / (is_base.sum() + 2)
        count, total = monthly.to_numpy().T
        is_uneven = np.abs(count / total - usual) > MORE_UNKNOWN
        is_uneven &= np.abs(deviate(count, total, np.array(usual))) > -ndtri(CHANCE)
        if is_uneven.any():
            raise InputError(
                f"Column '{name}' is empty far more or less often in {monthly.index[is_uneven][0].strftime('%B %Y')} "
                "than in the base period, and filling it in could raise false alarms. Complete it, leave it out of "
                "the covariates, or leave those rows out with --missing drop."
            )
