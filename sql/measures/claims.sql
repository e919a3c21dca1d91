-- One row per claim, its codes reduced to what the measure needs.
SELECT
    claim.*,
    principal.ccs AS principal_ccs,
    coalesce(list_contains(claim.poa_diagnoses, claim.principal_diagnosis), false) AS is_principal_poa,
    coalesce(len(claim.secondary_diagnoses) > 0, false) AS has_secondary,
    coalesce(list_has_any(claim.poa_diagnoses, claim.secondary_diagnoses), false) AS has_secondary_poa,
    coalesce(secondary.has_unmapped, false) AS has_unmapped_secondary,
    coalesce(secondary.all_groups, 0) AS secondary_groups,
    coalesce(secondary.index_groups, 0) AS index_groups,
    coalesce(secondary.has_metastatic, false) AS has_secondary_metastatic,
    coalesce(secondary.has_low_survival, false) AS has_poa_low_survival,
    coalesce(secondary.has_covid, false) AS has_poa_covid,
    defining.surgery
FROM year_claims AS claim
LEFT JOIN diagnosis_flags AS principal
    ON principal.icd_version = claim.icd_version AND principal.code = claim.principal_diagnosis
LEFT JOIN secondary_flags AS secondary ON secondary.row_id = claim.row_id
LEFT JOIN defining_procedures AS defining ON defining.row_id = claim.row_id
