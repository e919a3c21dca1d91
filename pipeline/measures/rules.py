"""The cohort's rules in words, and which of them the files and settings allow."""

from pipeline.ingest.support import Support
from pipeline.settings.cohort import CohortSettings

DISPOSITIONS = {
    "voided": "A claim that was cancelled, or the void itself",
    "replaced": "A version of a claim that a later one replaces",
    "invalid": "The claim lacks something that the measure needs",
    "duplicate": "Another delivery of the same claim",
    "ambiguous_version": "Versions of a claim or of a date of death differ, and nothing orders them",
    "hospital_type": "Not a short-stay acute care or critical access hospital",
    "merged": "Part of a stay that another claim stands for",
    "not_enrolled": "Not in Medicare Part A for the stay and the 12 months before",
    "transfer_in": "Transferred in; the first hospital has the outcome",
    "age": "Outside the age range, or of unknown age",
    "psychiatric": "Admitted for a psychiatric condition",
    "rehabilitation": "Admitted for rehabilitation",
    "hospice": "In hospice in the 12 months before or the first 2 days, or during a stay for cancer",
    "metastatic_cancer": "Metastatic cancer",
    "low_survival": "Came with a condition whose survival a hospital can hardly affect",
    "vital_status": "Whether or when the patient died is missing, or contradicts the claim",
    "left_against_advice": "Left against medical advice",
    "excluded_diagnosis": "Admitted for a burn, crush, spinal cord, head or open trunk injury",
    "covid": "Came with COVID-19",
    "not_selected": "Another of the patient's stays was drawn",
    "rare_diagnosis": "Too few patients in the division have this kind of principal diagnosis",
    "included": "An index stay",
}


def unsupported(support: Support, settings: CohortSettings) -> dict[str, str]:
    """The rules that cannot be applied, or that the settings leave out, each with the reason."""
    no_status = "the claims have no discharge status"
    lacking = {
        "hospital_type": (
            support.has_hospital_type,
            "the hospital identifiers do not tell a hospital's type",
        ),
        "merged": (support.links_stays, "the layout cannot link a patient's stays"),
        "not_enrolled": (bool(support.enrolment_years), "there are no enrolment files"),
        "transfer_in": (support.links_stays, "the layout cannot link a patient's stays"),
        "hospice": (support.has_hospice, "there are no hospice files"),
        "left_against_advice": (support.has_discharge_status, no_status),
        "not_selected": (support.links_stays, "the layout cannot link a patient's stays"),
    }
    reasons = {rule: reason for rule, (is_supported, reason) in lacking.items() if not is_supported}
    return dict.fromkeys(settings.skip_rules, "[cohort] skip_rules leaves it out") | reasons


def limitations(support: Support) -> list[str]:
    """Where a rule is applied, but to less than it should be."""
    limits = [
        (
            not support.has_poa,
            "The claims have no present-on-admission flags: low-survival conditions are read from the principal "
            "diagnosis only, and possible complications count only from earlier stays.",
        ),
        (
            support.has_deaths_after_discharge and not support.has_discharge_status,
            "Without a discharge status, vital_status removes only deaths before admission.",
        ),
        (
            bool(support.enrolment_years) and not support.has_monthly_enrolment,
            "Enrolment comes as months per year: a stay passes if each year has as many months as it needs.",
        ),
        (not support.names_hospitals, "The claims name no hospital, so all stays count as one hospital's."),
        (not support.has_ages, "No claim has an age and no file a date of birth, so the age rule removes every stay."),
        (support.has_unstated_payers, "Spans of cover that name no payer are taken as fee-for-service Medicare."),
        (not support.has_procedures, "No claim has a procedure, so no stay is put in a surgical division."),
        (
            support.has_procedures and not support.has_procedure_dates,
            "Procedures have no dates, so among several major ones the tie rank picks the division.",
        ),
        (
            not support.has_deaths_after_discharge,
            "The files hold no deaths after discharge: the outcome is IN-HOSPITAL mortality, not 30-day mortality. "
            "vital_status removes the stays that are unfinished or whose outcome is blank.",
        ),
    ]
    return [sentence for applies, sentence in limits if applies]
