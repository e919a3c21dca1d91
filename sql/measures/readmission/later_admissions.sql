-- One row per candidate stay and acute admission within its follow-up, with the verdict on that admission.
-- Rehabilitation and psychiatric care are skipped. Only the earliest of the rest is judged, and of two on one day the
-- one discharged later. A claim that is invalid, or whose versions nothing orders, may be that one.
-- reads: follow_ups, recent_stays, coded_stays, claims, listed_codes, qualifying_stays
WITH discharges AS (
    SELECT
        claim_id AS index_claim_id,
        patient_id,
        principal_diagnosis,
        coalesce(last_claim_id, claim_id) AS claim_id,
        coalesce(last_place, place) AS place,
        coalesce(last_hospital_id, hospital_id) AS hospital_id,
        coalesce(last_day, discharge_day) AS start_day,
        if(last_claim_id IS NULL, discharge_status, last_status) AS last_status
    FROM recent_stays
    LEFT JOIN follow_ups USING (claim_id)
    WHERE $follows_chain OR is_transferred_on IS NOT true
),

admissions AS (
    SELECT
        claim_id, patient_id, hospital_id, admission_date, admission_day, discharge_day, principal_diagnosis, place,
        icd_version, plan, "procedure", is_rehabilitation, is_in_rehabilitation_unit,
        is_psychiatric, has_ambiguous_claim AS is_unknown
    FROM recent_stays

    UNION ALL BY NAME

    SELECT
        claim_id, patient_id, hospital_id, admission_date, coalesce(admission_day, discharge_day) AS admission_day,
        discharge_day, true AS is_unknown
    FROM claims
    WHERE (is_acute_hospital IS NOT false OR hospital_id IS NULL OR NOT getvariable('applies_hospital_type'))
        AND if(invalid_reason IS NULL, set_aside = 'ambiguous_version' AND stay_claim_id IS NULL, set_aside IS NULL)
),

listed AS (
    SELECT
        stay.index_claim_id AS claim_id,
        later.claim_id AS later_claim_id,
        later.hospital_id AS later_hospital_id,
        later.admission_date,
        later.discharge_day,
        later.admission_day - stay.start_day AS days,
        later.principal_diagnosis,
        later.plan,
        later."procedure",
        later.hospital_id <> stay.hospital_id AS is_elsewhere,
        later.is_unknown,
        if(is_unknown, NULL, skipped_as(later, days, last_status)) AS skipped_as,
        CASE
            WHEN is_unknown THEN 'unknown'
            WHEN plan NOT IN ('no_planned_procedure', 'acute_diagnosis') THEN 'planned'
            WHEN days = 0 AND NOT is_elsewhere AND (
                later.principal_diagnosis = stay.principal_diagnosis
                OR later.claim_id IN (SELECT claim_id FROM qualifying_stays WHERE claim_id IS NOT NULL)
            ) THEN 'same_day'
            WHEN $skips_covid AND later.claim_id IN (
                SELECT claim_id FROM listed_codes WHERE list = $covid_list AND (is_principal OR is_poa)
            ) THEN 'covid'
            ELSE 'unplanned'
        END AS judged_as
    FROM discharges AS stay
    JOIN admissions AS later ON later.patient_id = stay.patient_id
    WHERE later.admission_day BETWEEN stay.start_day AND stay.start_day + getvariable('days')
        AND coalesce(is_after(later, stay), true)
)

SELECT
    *,
    row_number() OVER in_order AS position,
    skipped_as IS NULL AND count(*) FILTER (skipped_as IS NULL) OVER in_order = 1 AS is_judged,
    CASE WHEN skipped_as IS NOT NULL THEN skipped_as WHEN is_judged THEN judged_as ELSE 'not_first' END AS verdict
FROM listed
SEMI JOIN (FROM coded_stays WHERE is_candidate) USING (claim_id)
WINDOW in_order AS (
    PARTITION BY claim_id
    ORDER BY days, is_unknown, discharge_day DESC, later_claim_id, later_hospital_id
    ROWS BETWEEN UNBOUNDED PRECEDING AND CURRENT ROW
)
