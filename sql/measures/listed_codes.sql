-- One row per code that a code list holds, on any linked stay and, where not all claims are candidates, on any claim
-- that is in no stay.
-- reads: linked_stays, stayless_claims, code_lists
WITH records AS NOT MATERIALIZED (
    SELECT row_id, claim_id, icd_version, principal_diagnosis, secondary_diagnoses, poa_flags, procedures, procedure_dates
    FROM linked_stays
    UNION ALL
    SELECT row_id, NULL, icd_version, principal_diagnosis, secondary_diagnoses, poa_flags, procedures, procedure_dates
    FROM stayless_claims
    WHERE NOT getvariable('includes_all')
),

codes AS (
    SELECT row_id, claim_id, icd_version, 'diagnosis' AS kind, principal_diagnosis AS code, true AS is_principal,
        false AS is_poa, NULL::DATE AS procedure_date
    FROM records
    UNION ALL
    SELECT row_id, claim_id, icd_version, 'diagnosis', code, false, is_poa, NULL
    FROM (SELECT row_id, claim_id, icd_version, unnest(secondary_diagnoses) AS code, unnest(poa_flags) AS is_poa FROM records)
    WHERE left(code, $shortest) IN (SELECT left(prefix, $shortest) FROM code_lists)
    UNION ALL
    SELECT row_id, claim_id, icd_version, 'procedure', unnest(procedures), false, false, unnest(procedure_dates)
    FROM records
    WHERE $has_procedures
)

-- ICD-9 gives both knees one code twice. ICD-10's codes tell the side, so one that is repeated is one operation.
SELECT row_id, claim_id, list, codes.kind, code, is_principal, is_poa, min(procedure_date) AS procedure_date,
    if(strlen(code) < 7, count(*) // count(DISTINCT prefix), 1) AS times
FROM codes
JOIN code_lists ON code_lists.kind = codes.kind AND left(prefix, $shortest) = left(code, $shortest)
WHERE is_listed(code, codes.kind, codes.icd_version, code_lists)
GROUP BY row_id, claim_id, list, codes.kind, code, is_principal, is_poa
