"""The terms that are further columns of the cohort, as far as the files and any saved model support them."""

from pipeline import sql
from pipeline.engine.step import StepContext
from pipeline.errors import InputError
from pipeline.measures.cohort import further_columns
from pipeline.measures.declaration import measure_of
from pipeline.measures.reference_model import ReferenceModel
from pipeline.notes import LEAST_NAMED, Count, Note
from pipeline.quality.findings import exceeds
from pipeline.schema import Column
from pipeline.stats.rating.strata import UNKNOWN

_MOST_UNSEEN = 0.05


def further_terms(context: StepContext, reference: ReferenceModel | None) -> tuple[dict[Column, str], list[str]]:
    """Each term's column with the SQL that computes it, and notes."""
    terms: dict[Column, str] = {}
    notes: list[str] = []
    for column in (column for column in further_columns(context) if column.name in measure_of(context).model.terms):
        name = sql.identifier(column.name)
        if sql.scalar(context.db, f"SELECT count(*) > 0 AND count({name}) = 0 FROM cohort"):
            notes.append(Note("No stay has a value of the term {}, so the model lacks it.", column.name))
        elif reference and column.name not in reference.risk_factors.covariates:
            notes.append(Note("The saved model lacks the term {}, so it is not used.", column.name))
        elif column.type != "VARCHAR":
            terms[column] = f"coalesce({name}, 0)"
        else:
            terms[column] = _category(context, column.name, reference, notes)
    return terms, notes


def _category(context: StepContext, term: str, reference: ReferenceModel | None, notes: list[str]) -> str:
    level = f"coalesce({sql.identifier(term)}, {sql.literal(UNKNOWN)})"
    stays = dict(context.db.sql(f"SELECT {level}, count(*) FROM cohort GROUP BY 1 ORDER BY 2 DESC, 1").fetchall())
    if reference:
        saved = (one for division in reference.saved.divisions.values() for one in division.terms)
        known = {one.level for one in saved if one.covariate == term}
        unseen = sum(count for name, count in stays.items() if name not in known)
        if known and exceeds(unseen, sum(stays.values()), _MOST_UNSEEN):
            raise InputError(
                f"{context.settings.reference_model}: over {_MOST_UNSEEN:.0%} of the index stays have a value of "
                f"{term} that the model never saw. The model has: {', '.join(sorted(map(str, known)))}."
            )
        return level
    if not (rare := [name for name, count in stays.items() if count < LEAST_NAMED]):
        return level
    told = "Stays whose value of {} is too rare for a term count as having the commonest: {}."
    notes.append(Note(told, term, Count(sum(stays[name] for name in rare))))
    commonest = next(iter(stays)) if len(rare) < len(stays) else UNKNOWN
    return f"if({level} IN ({', '.join(map(sql.literal, rare))}), {sql.literal(commonest)}, {level})"
