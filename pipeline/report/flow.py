"""The way from raw claims to index stays."""

import numpy as np
import pandas as pd

from pipeline.stats.suppression import gives_away, is_small, protect_list

_STAGES = {"not_enrolled": "Acute hospital stays", "not_selected": "Eligible stays"}
"""What is left just before a rule."""


def with_unrated_stays(cohort_flow: pd.DataFrame, modelled: int) -> pd.DataFrame:
    """The index stays that no model saw become a last rule, so that their number is protected like any other."""
    rules = cohort_flow.sort_values("position")
    included = rules.iloc[-1:]
    if not (unrated := included["claims"].sum() - modelled):
        return rules
    rule = included.assign(
        disposition="not_rated", description="At a hospital whose data cannot support a rating", claims=unrated
    )
    return pd.concat([rules.iloc[:-1], rule, included.assign(position=included["position"] + 1, claims=modelled)])


def flow_steps(cohort_flow: pd.DataFrame, hides_index_stays: bool, limit: int) -> pd.DataFrame:
    """Stages, and between them the rules with the claims that each removed; NaN where withheld.

    A stage's count is withheld too, if the difference from another stage would tell a withheld count.
    """
    rules = cohort_flow.sort_values("position")
    claims = np.append(rules["claims"], rules["claims"].sum())
    secret = is_small(claims, limit)
    secret[-2] |= hides_index_stays
    # The index stays are shown with the hospitals, so they cannot cover for a rule.
    usable = claims.copy()
    usable[-2] *= secret[-2]
    withheld = protect_list(usable, secret, limit)
    shown = np.where(withheld, np.nan, claims)

    steps = [("stage", "raw_claims", "Raw claims", shown[-1], None)]
    known_from = None if withheld[-1] else 0
    for at, rule in enumerate(rules.iloc[:-1].itertuples()):
        if stage := _STAGES.get(rule.disposition):
            spans = [slice(at, -1)] + ([] if known_from is None else [slice(known_from, at)])
            is_safe = not any(gives_away(claims[span], withheld[span], limit) for span in spans)
            known_from = at if is_safe else known_from
            left = claims[at:-1].sum() if is_safe else np.nan
            steps.append(("stage", stage.lower().replace(" ", "_"), stage, left, None))
        if rule.is_applied:
            steps.append(("rule", rule.disposition, rule.description, shown[at], None))
        else:
            steps.append(("not_applied", rule.disposition, rule.description, shown[at], rule.note))
    steps.append(("stage", "included", "Index stays", shown[-2], None))
    return pd.DataFrame(steps, columns=["kind", "step", "description", "claims", "note"])
