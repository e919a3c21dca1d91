"""Withholding the results that a saved model cannot support, because it was fitted with other code lists."""

from collections.abc import Callable, Mapping

import numpy as np
import pandas as pd

from pipeline.engine.step import StepContext
from pipeline.measures.reference_model import ReferenceModel, changed_tables
from pipeline.measures.rule_tables import fixed_rules
from pipeline.notes import Note, Other
from pipeline.reference.tables import shipped
from pipeline.stats.division import DivisionFit
from pipeline.stats.ratings import unrated
from pipeline.stats.saved import with_scaled_odds

Tables = Mapping[str, pd.DataFrame]

# These tables choose stays and values, and leave the meaning of the models' terms alone.
_NOT_DEFINING = {"hwm_icd_lists", "hwm_loinc", "hwm_risk_groups"}
# The lists that have changed since the first release, with the hash that each had then.
_FIRST_RELEASE = {
    "diagnosis_cc": "cfc086a88119a2d6d6a63852bc2a36f42e5aa7cec2bfda54e0b838c003fab41f",
    "hwm_condition_categories": "ceaca6d4588410952e1e1ed558e31dac6e99c1287ffaab13c8c712defad6363a",
    "hwm_procedure_ccs": "67712a67a341cac71165bbb98eb1481a2d6e13d3c1df76a8ae67917dfc0a40c7",
    "major_procedures": None,
    "poa_exempt": None,
}
# That change moved hospitals' expected deaths by -17% to +33% (docs/intervals.md). This factor on the odds covers it.
_ODDS_MARGIN = 1.5

_REMEDY = "Export the model again with this release and these rule tables, or ask its maker to."
_VERDICTS = ("category", "benchmark_comparison")


def withhold(
    context: StepContext,
    reference: ReferenceModel,
    tables: Tables,
    load_fit: Callable[[], DivisionFit],
    score: Callable[[DivisionFit], Tables],
) -> Tables:
    """`tables`, with not_rated and no figures wherever the changed lists could move a verdict.

    `score` gives every table that has a verdict. A hospital that is not rated by one method is rated by none.
    """
    rules, fitted = fixed_rules(context), reference.risk_factors
    ignored = _NOT_DEFINING if fitted.fill_values else _NOT_DEFINING | {"hwm_clinical_elements"}
    changed = [name for name in changed_tables(context, reference, rules) if name not in ignored]
    judged = {name: table for name, table in tables.items() if "category" in table}
    hospitals = set(next(iter(judged.values()))["hospital_id"])
    if not (changed and hospitals):
        return tables
    moves: dict[str, np.ndarray] = {}
    if all(
        name in _FIRST_RELEASE and fitted.rule_tables.get(name) == _FIRST_RELEASE[name] and rules[name] == shipped(name)
        for name in changed
    ):
        fit = load_fit()
        low, high = (score(with_scaled_odds(fit, factor)) for factor in (1 / _ODDS_MARGIN, _ODDS_MARGIN))
        moves = {name: _differ(low[name], high[name]) for name in low if "category" in low[name]}
        whole = [low[name]["hospital_id"][rows] for name, rows in moves.items() if "division" not in low[name]]
        withheld = set(pd.concat(whole))
        cause = (
            "The saved model was fitted with an earlier release's code lists, so expected deaths and rates can be "
            "off by a third. Where that could move a verdict, the hospital is not rated"
        )
    else:
        withheld = hospitals
        cause = (
            f"The saved model was fitted with other rules in {', '.join(changed)}. That could move any verdict, "
            "so no hospital is rated"
        )
    context.notes.append(
        Note("{} ({} of {}). {}", cause, Other(len(withheld)), Other(len(hospitals), "hospital"), _REMEDY)
    )
    return dict(tables) | {
        name: unrated(
            table, table["hospital_id"].isin(withheld).to_numpy() | moves.get(name, False), f"{cause}. {_REMEDY}"
        )
        for name, table in judged.items()
    }


def _differ(first: pd.DataFrame, second: pd.DataFrame) -> np.ndarray:
    verdicts = first.columns.intersection(_VERDICTS)
    return np.asarray((first[verdicts].fillna("") != second[verdicts].fillna("")).any(axis=1))
