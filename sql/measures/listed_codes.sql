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

stems AS (
    SELECT left(prefix, $shortest) AS stem FROM code_lists
),

codes AS MATERIALIZED (
    SELECT row_id, claim_id, icd_version, 'diagnosis' AS kind, principal_diagnosis AS code, true AS is_principal,
        false AS is_poa, NULL::DATE AS procedure_date
    FROM records
    WHERE left(code, $shortest) IN (FROM stems)
    UNION ALL
    SELECT row_id, claim_id, icd_version, 'diagnosis', code, false, is_poa, NULL
    FROM (SELECT row_id, claim_id, icd_version, unnest(secondary_diagnoses) AS code, unnest(poa_flags) AS is_poa FROM records)
    WHERE left(code, $shortest) IN (FROM stems)
    UNION ALL
    SELECT row_id, claim_id, icd_version, 'procedure', unnest(procedures), false, false, unnest(procedure_dates)
    FROM records
    WHERE $has_procedures
),

listed AS (
    SELECT DISTINCT seen.*, list
    FROM (SELECT DISTINCT kind, code, icd_version FROM codes) AS seen
    JOIN code_lists ON code_lists.kind = seen.kind AND left(prefix, $shortest) = left(code, $shortest)
    WHERE is_listed(code, seen.kind, seen.icd_version, code_lists)
)

-- ICD-9 gives both knees one code twice. ICD-10's codes tell the side, so one that is repeated is one operation.
SELECT row_id, claim_id, list, codes.kind, codes.code, is_principal, is_poa, min(procedure_date) AS procedure_date,
    if(strlen(codes.code) < 7, count(*), 1) AS times
FROM codes
JOIN listed ON listed.kind = codes.kind AND listed.code = codes.code AND listed.icd_version IS NOT DISTINCT FROM codes.icd_version
GROUP BY row_id, claim_id, list, codes.kind, codes.code, is_principal, is_poa
