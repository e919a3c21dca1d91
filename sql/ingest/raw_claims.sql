-- One row per delivered claim that was discharged in the window.
-- reads: claim_rows, repeated_rows, folded_claims, version_choices
WITH delivered AS (
    SELECT *, 1 AS row_count
    FROM claim_rows
    ANTI JOIN repeated_rows USING (row_id)

    UNION ALL BY NAME

    SELECT
        claim.* EXCLUDE (is_conflicting) REPLACE (
            if(choice.is_shared, coalesce(unique_id(claim_id, patient_id), claim_id), claim_id) AS claim_id
        ),
        choice.set_aside,
        choice.set_aside_by,
        choice.version_group
    FROM folded_claims AS claim
    LEFT JOIN version_choices AS choice USING (row_id)
)

SELECT
    * EXCLUDE (line, data_source, precedence, claim_group, processed_date, frequency_code, is_final_action,
        is_status_presumed)
        REPLACE (
            lpad(county_ssa::VARCHAR, 5, '0') AS county_ssa,
            claim_version(principal_diagnosis, secondary_diagnoses, icd_version) AS icd_version
        ),
    coalesce(set_aside IN ('duplicate', 'replaced'), false) AS is_duplicate
FROM delivered
WHERE discharge_date BETWEEN getvariable('window_start') AND getvariable('window_end')
