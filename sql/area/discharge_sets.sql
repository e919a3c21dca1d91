-- One row per discharge, with a bit for each of AHRQ's sets that holds one of its codes. Codes match exactly.
-- reads: set_members, discharges
WITH code_sets AS (
    SELECT icd_version, kind, code, bit_or(1::HUGEINT << bit) AS sets
    FROM set_members
    GROUP BY ALL
),

codes AS (
    SELECT row_id, icd_version, 'principal' AS place, 'diagnosis' AS kind, principal_diagnosis AS code FROM discharges
    UNION ALL
    SELECT row_id, icd_version, 'secondary', 'diagnosis', unnest(secondary_diagnoses) FROM discharges
    UNION ALL
    SELECT row_id, icd_version, 'poa', 'diagnosis', unnest(list_where(secondary_diagnoses, poa_flags)) FROM discharges
    UNION ALL
    SELECT row_id, icd_version, 'procedure', 'procedure', unnest(procedures) FROM discharges
    UNION ALL
    SELECT row_id, icd_version, 'drg', 'drg', lpad(drg::VARCHAR, 3, '0') FROM discharges
),

found AS (
    SELECT
        row_id,
        bit_or(if(place = 'principal', sets, 0)) AS principal_sets,
        bit_or(if(place = 'secondary', sets, 0)) AS secondary_sets,
        bit_or(if(place = 'poa', sets, 0)) AS poa_sets,
        bit_or(if(place = 'procedure', sets, 0)) AS procedure_sets,
        bit_or(if(place = 'drg', sets, 0)) AS drg_sets
    FROM codes
    JOIN code_sets USING (icd_version, kind, code)
    GROUP BY row_id
)

SELECT discharges.* EXCLUDE (secondary_diagnoses, poa_flags, is_principal_poa, procedures), coalesce(COLUMNS('_sets$'), 0)
FROM discharges
LEFT JOIN found USING (row_id)
