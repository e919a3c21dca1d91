-- One row per code that a code list holds, on any linked stay.
-- reads: linked_stays, code_lists
WITH codes AS (
    SELECT claim_id, icd_version, 'diagnosis' AS kind, principal_diagnosis AS code, true AS is_principal,
        false AS is_poa
    FROM linked_stays
    UNION ALL
    SELECT claim_id, icd_version, 'diagnosis', code, false, is_poa
    FROM (SELECT claim_id, icd_version, unnest(secondary_diagnoses) AS code, unnest(poa_flags) AS is_poa FROM linked_stays)
    WHERE left(code, $shortest) IN (SELECT left(prefix, $shortest) FROM code_lists)
    UNION ALL
    SELECT claim_id, icd_version, 'procedure', unnest(procedures), false, false
    FROM linked_stays
    WHERE $has_procedures
)

SELECT claim_id, list, is_principal, is_poa
FROM codes
JOIN code_lists ON code_lists.kind = codes.kind AND left(prefix, $shortest) = left(code, $shortest)
WHERE is_listed(code, codes.kind, codes.icd_version, code_lists)
