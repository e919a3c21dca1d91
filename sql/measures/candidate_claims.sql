-- One row per claim of a patient who has a candidate, look-back and follow-up included. A claim of the year is a
-- candidate if its stay has a code that the declaration includes, or, where it is in no stay, if it has one itself.
-- reads: linked_claims, linked_stays, other_codes, code_lists
WITH records AS (
    SELECT claim_id, NULL::BIGINT AS row_id, icd_version, principal_diagnosis, procedures FROM linked_stays
    UNION ALL
    SELECT NULL, row_id, icd_version, principal_diagnosis, procedures
    FROM other_codes
    SEMI JOIN (FROM linked_claims WHERE stay_claim_id IS NULL) USING (row_id)
),

codes AS (
    SELECT *, $principal AS list, 'diagnosis' AS kind, principal_diagnosis AS code FROM records
    UNION ALL
    SELECT *, $procedure, 'procedure', unnest(procedures) FROM records
),

included AS MATERIALIZED (
    SELECT claim_id, row_id
    FROM codes
    JOIN code_lists USING (list, kind)
    WHERE is_listed(code, kind, codes.icd_version, code_lists)
),

judged AS NOT MATERIALIZED (
    SELECT
        *,
        is_in_year(discharge_date) AND coalesce(
            stay_claim_id IN (SELECT claim_id FROM included) OR row_id IN (SELECT row_id FROM included), false
        ) AS is_candidate
    FROM linked_claims
)

FROM judged
WHERE is_candidate OR patient_id IN (SELECT patient_id FROM judged WHERE is_candidate)
