-- One row per claim, its codes reduced to what the models need.
-- reads: candidate_claims, diagnosis_flags, secondary_flags, defining_procedures
SELECT
    claim.*,
    principal.ccs AS principal_ccs,
    coalesce(secondary.has_unmapped, false) AS has_unmapped_secondary,
    principal.all_groups AS principal_groups,
    if(is_principal_poa, principal.all_groups, principal.non_complication_groups) AS principal_index_groups,
    coalesce(secondary.all_groups, 0) AS secondary_groups,
    coalesce(secondary.index_groups, 0) AS index_groups,
    defining.surgery
FROM candidate_claims AS claim
LEFT JOIN diagnosis_flags AS principal
    ON principal.icd_version = claim.icd_version AND principal.code = claim.principal_diagnosis
LEFT JOIN secondary_flags AS secondary ON secondary.row_id = claim.row_id
LEFT JOIN defining_procedures AS defining ON defining.row_id = claim.row_id
