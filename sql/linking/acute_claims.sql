-- One row per usable claim of a short-stay or critical access hospital. Only these make up stays and history.
-- One version stands in for an ambiguous claim, so that its patient's other stays keep their places. No result
-- depends on which: a measure removes the stays that would.
-- reads: window_claims
WITH acute AS NOT MATERIALIZED (
    SELECT row_id, claim_id, patient_id, hospital_id, admission_date, admission_day, discharge_date, discharge_day,
        discharge_status, principal_diagnosis, set_aside, version_group, source_file, source_row
    FROM window_claims
    WHERE invalid_reason IS NULL AND (is_acute_hospital IS NOT false OR NOT getvariable('applies_hospital_type'))
)

SELECT * EXCLUDE (version_group, source_file, source_row) FROM acute WHERE set_aside IS NULL

UNION ALL

SELECT * EXCLUDE (version_group, source_file, source_row)
FROM acute
WHERE set_aside = 'ambiguous_version'
QUALIFY row_number() OVER (
    PARTITION BY patient_id, version_group
    ORDER BY admission_day, discharge_day, hospital_id, discharge_status, principal_diagnosis, claim_id, source_file,
        source_row
) = 1
