"""`pipeline.profile`. The report and Plotly are imported only when a plot or a report is asked for."""

import os
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from html import escape
from pathlib import Path
from typing import TYPE_CHECKING, Any

from pipeline.errors import InputError
from pipeline.settings.analysis import Basis, Limits, Method
from pipeline.stats.api.frames import Table
from pipeline.stats.api.input_table import Missing, Values, read_patients
from pipeline.stats.api.profile import OPTIONS, TABLES, ProfileTables, profile_patients, with_options
from pipeline.stats.api.reliability import Reliability, reliability_of
from pipeline.stats.api.roles import Roles

if TYPE_CHECKING:
    from plotly.graph_objects import Figure

    from pipeline.report.content import Content

_TITLE = "Hospital profile"
_MOST_SHOWN = 20


@dataclass(frozen=True, repr=False, eq=False)
class Profile(ProfileTables):
    """The tables, which withhold nothing, and plots that withhold what the report does, unless `suppress=False`."""

    def plot_funnel(self, suppress: bool = True) -> "Figure":
        """Observed over expected against expected, with the limits of chance."""
        from pipeline.notebook.plots import funnel

        return funnel(self._content(suppress))

    def plot_caterpillar(self, suppress: bool = True) -> "Figure":
        """The rated hospitals' rates in order, with their intervals."""
        from pipeline.notebook.plots import caterpillar

        return caterpillar(self._content(suppress))

    def plot_calibration(self, division: str | None = None, suppress: bool = True) -> "Figure":
        """Observed against expected rates by tenth of risk; by default, in the division with the most events."""
        from pipeline.notebook.plots import calibration

        return calibration(self._content(suppress), division)

    def reliability(self, splits: int = 10) -> Reliability:
        """Signal-to-noise by volume, and the split-sample ICC. Each split refits every model twice."""
        return reliability_of(self, splits)

    def to_report(self, out: str | os.PathLike[str], title: str = _TITLE) -> Path:
        """Write the tables, and `report/` for sharing, as `rsmr profile --out` does. Returns the page's path."""
        from pipeline.report.footnotes import Notices, profile_overrides
        from pipeline.report.results_folder import check_profile_folder, write_profile

        out = Path(out).expanduser()
        if any(path.exists() and not path.is_dir() for path in (out, *out.parents)):
            raise InputError(f"{out}: a file is in the way of this folder. Give another.")
        check_profile_folder(out, TABLES, sources=())
        overrides = profile_overrides(out, self.settings.input, {*self.hospital_ratings["hospital_id"]})
        return write_profile(self.to_dict(), out, self.settings, self.notes, title, Notices(overrides=overrides))

    def _content(self, suppress: bool) -> "Content":
        from pipeline.report.results_folder import profile_content

        report = self.settings.report.model_copy(update={} if suppress else {"suppress_up_to": 0})
        return profile_content(self.to_dict(), self.settings.model_copy(update={"report": report}), [], _TITLE, None)

    def __repr__(self) -> str:
        return f"{self.described(self.notes)}\n\nTables: {', '.join(TABLES)}"

    def _repr_html_(self) -> str:
        ratings = self.hospital_ratings
        flagged = ratings[ratings["category"].isin(["better", "worse"])].sort_values("rate", kind="stable")
        shown = ["hospital_id", "category", "volume", "observed", "rate", "lower", "upper", "caution"]
        percent = dict.fromkeys(("rate", "lower", "upper"), "{:.2%}".format)
        parts = [
            *(f"<p>{escape(line)}</p>" for line in self.headlines()),
            flagged[shown].to_html(index=False, formatters=percent, max_rows=_MOST_SHOWN) if len(flagged) else "",
            self.model_figures().to_html(index=False, float_format="{:.4f}".format),
            *(f"<p>Note: {escape(note)}</p>" for note in self.notes),
            f"<p><small>No small count is withheld here or in the tables: {', '.join(TABLES)}.</small></p>",
        ]
        return "\n".join(parts)


def profile(
    frame: Table,
    *,
    formula: str | None = None,
    outcome: str | None = None,
    hospital: str | None = None,
    covariates: Sequence[str] = (),
    trials: str | None = None,
    offset: str | None = None,
    division: str | None = None,
    expected: str | None = None,
    strata: Sequence[str] = (),
    event: Values = None,
    survived: Values = None,
    missing_value: Mapping[str, Values] | None = None,
    continuous: Sequence[str] = (),
    missing: Missing = "fill",
    method: Method | None = None,
    rating: Basis | None = None,
    min_cases: int | None = None,
    level: float | None = None,
    bootstrap: int | None = None,
    limits: Limits | None = None,
    reference_rate: float | None = None,
    benchmark: float | None = None,
    seed: int | None = None,
    settings: Mapping[str, Any] | None = None,
) -> Profile:
    """Compare hospitals: a rating of each, and behind it the RSMRs, the joint model and observed over expected.

    `frame`, from pandas, Polars or Arrow, has a row per patient; or per group of as many as `trials` holds. The model
    is a `formula` or named columns, as for `fit_hierarchical`.

    Each value of `division` gets models of its own. `expected` names a column
    of your own probabilities for the observed-over-expected tables, and `strata` the columns that split those in
    `hospital_strata`. An empty covariate is filled, or its row dropped, with a warning; `missing="stop"` raises an
    InputError instead.

    `event` gives the outcome's values that mean death. A value that could be misread raises an InputError, until
    `event`, `survived`, `missing_value` (as {"severity": 999}), `continuous` or the category type settles it.

    `settings` takes any key of rsmr.toml, as {"intervals": {"draws": 2000}}. The options from `method` to
    `seed` outrank it; `bootstrap` is a number of rounds, and turns the bootstrap on.
    """
    options = (method, rating, min_cases, level, bootstrap, limits, reference_rate, benchmark, seed)
    chosen = with_options(settings or {}, dict(zip(OPTIONS, options, strict=True)))
    roles = Roles.of(
        formula,
        covariates,
        strata,
        outcome=outcome,
        hospital=hospital,
        division=division,
        expected=expected,
        trials=trials,
        offset=offset,
    )
    stated: dict[str, Any] = {"event": event, "survived": survived, "missing_value": missing_value}
    patients, taken = read_patients(
        frame, roles, chosen.input.max_reject_share, missing, continuous=continuous, **stated
    )
    result = Profile(**vars(profile_patients(patients, roles, chosen)))
    for note in result.notes[: len(result.missing_values)]:
        warnings.warn(note, stacklevel=2)
    result.notes.extend(taken)
    return result
