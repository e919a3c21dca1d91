-- One row per claim of a hospital that is new, gone or changed since a release. It names what differs, and no value
-- but the claim's fate, since a claim may have been corrected to another hospital's patient.
-- reads: released_records, records
WITH compared AS (
    SELECT
        coalesce(now.hospital_id, old.hospital_id) AS hospital_id,
        coalesce(now.claim_id, old.claim_id) AS claim_id,
        CASE WHEN old.hospital_id IS NULL THEN 'new' WHEN now.hospital_id IS NULL THEN 'gone' ELSE 'changed' END AS change,
        if(change = 'changed', concat_ws(', ',
            if(old.dates IS DISTINCT FROM now.dates, 'dates', NULL),
            if(old.discharge_status IS DISTINCT FROM now.discharge_status, 'discharge status', NULL),
            if(old.principal_diagnosis IS DISTINCT FROM now.principal_diagnosis, 'principal diagnosis', NULL),
            if(old.age_and_sex IS DISTINCT FROM now.age_and_sex, 'age or sex', NULL),
            if(old.other_fields IS DISTINCT FROM now.other_fields, 'other codes', NULL),
            if(old.risk_groups <> now.risk_groups, 'comorbidities', NULL),
            if(old.died + now.died >= 0 AND old.clinical_values IS DISTINCT FROM now.clinical_values, 'clinical values', NULL),
            if(old.disposition <> now.disposition, 'rule', NULL),
            if(old.died <> now.died, 'outcome', NULL)
        ), NULL) AS fields,
        old.disposition AS disposition_before,
        now.disposition AS disposition_after,
        old.died AS outcome_before,
        now.died AS outcome_after
    FROM released_records AS old
    FULL JOIN records AS now
        ON now.hospital_id = old.hospital_id
        AND now.claim_id IS NOT DISTINCT FROM old.claim_id
        AND now.patient_id IS NOT DISTINCT FROM old.patient_id
)

FROM compared WHERE fields IS DISTINCT FROM '' ORDER BY ALL
