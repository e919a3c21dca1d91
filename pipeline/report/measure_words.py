"""What a declaration means, in words that the report, the packet, the terminal and the manual share."""

from datetime import date

from pipeline.measures.declaration import Measure, Route, is_readmission, prefix_of, rules_of
from pipeline.measures.results import IN_HOSPITAL, Summary

TERM_LABELS = {
    "age": "Age",
    "male": "Male",
    "admission_type": "Admission type",
    "transfer_in": "Transferred in",
    "ed_transfer": "Came from another hospital's emergency department",
    "nihss": "NIH Stroke Scale",
}
SHARED_DIAGNOSES = {
    "low_mortality": "a diagnosis with low mortality",
    "rare": "a rare diagnosis",
    "unmapped": "a diagnosis of no known category",
}
_CONDITIONS = {
    "principal": "a principal diagnosis of the list {}",
    "procedure": "a procedure of the list {}",
    "secondary": "a secondary diagnosis of the list {}",
    "secondary_poa": "a secondary diagnosis of the list {} that was present on admission",
    "no_secondary_poa": "none of the list {} that was present on admission",
}


def period_words(measure: Measure) -> str:
    """As `3 years pooled, July to June`."""
    last = int(measure.year_ends[:2])
    months = f"{date(2000, last % 12 + 1, 1):%B} to {date(2000, last, 1):%B}"
    return f"{'one year' if measure.years == 1 else f'{measure.years} years pooled'}, {months}"


def event_words(measure: Measure, is_in_hospital: bool = False, is_same_hospital: bool = False) -> str:
    """As `death in hospital`. The flags say that the files allowed no other outcome."""
    outcome, is_last = measure.outcome, measure.cohort.transfers == "last"
    if is_readmission(measure):
        place = "a hospital in these claims" if is_same_hospital else "any acute hospital in the claims"
        start = "discharge" if is_last else "the last discharge after any transfer"
        return f"unplanned readmission to {place} within {outcome.days} days of {start}"
    if is_in_hospital or outcome.place == "hospital":
        return "death in hospital" + ", here or after a transfer" * (not is_last)
    start = "the operation" if outcome.start == "procedure" else "admission"
    return f"death in any place within {outcome.days} days of {start}"


def counted_words(summary: Summary) -> str:
    """`event_words` of a published year."""
    return event_words(summary.declaration, summary.outcome == IN_HOSPITAL, summary.is_same_hospital)


def outcome_sentence(summary: Summary) -> str:
    """What a published year counts."""
    return f"{counted_words(summary).capitalize()}."


def candidate_words(measure: Measure) -> str:
    """As `stays with a principal diagnosis of the list hf`; empty if it takes all."""
    routes = "; or ".join(map(_route_words, measure.cohort.include))
    return routes and f"stays with {routes}"


def _route_words(route: Route) -> str:
    return " and ".join(_CONDITIONS[key].format(name) for key, name in route if name)


def keep_words(measure: Measure) -> str:
    """Which of a patient's stays count, as a sentence without its full stop."""
    return {
        "one_per_year": f"The measure draws one stay of each patient{' and year' * (measure.years > 1)} at random",
        "first": "Only a patient's first such stay of the period counts",
        "outside_follow_up": "A patient counts again only after the follow-up of the last index stay",
        "all": "A patient can count with several stays",
    }[measure.cohort.keep]


def overlap_words(measure: Measure) -> str:
    """For a trend; empty unless years are pooled."""
    return (
        f"Each result pools the {measure.years} years that end in the year given, so neighbouring periods overlap "
        "and share patients. A repeated rating is no fresh evidence, and a change shows only slowly."
    ) * (measure.years > 1)


def whole_word(summary: Summary, chosen: str) -> str:
    """As in `the national rate`. A further measure that is not of Medicare's enrolled patients is of no nation."""
    measure = summary.declaration
    is_medicare = "not_enrolled" in {rule.name for rule in rules_of(measure)} - summary.rules_not_applied.keys()
    return chosen.strip() or ("national" if is_medicare or not prefix_of(measure.id) else "overall")


def kind_words(summary: Summary) -> str:
    """As `hybrid measure`; empty for one that can be of only one kind."""
    return summary.kind_words * ("clinical" in summary.declaration.model.terms or summary.is_same_hospital)
