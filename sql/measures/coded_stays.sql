-- One row per stay of the candidates' patients, whatever its year, with its claims' risk groups and surgery.
-- Later principal diagnoses of a merged stay count as secondary ones. Of an ambiguous claim, only the groups that
-- all its versions agree on count as history.
-- reads: claims, merged_claims, ambiguous_versions
WITH members AS NOT MATERIALIZED (
    FROM claims WHERE stay_claim_id IS NOT NULL
),

merged AS (
    SELECT *, any_value(principal_diagnosis) FILTER (claim_id = first_claim_id) OVER stay AS first_diagnosis
    FROM members
    JOIN merged_claims USING (claim_id, stay_claim_id)
    WINDOW stay AS (PARTITION BY stay_claim_id)
),

pooled AS (
    SELECT claim_id, is_candidate, principal_ccs, secondary_groups | principal_groups AS all_groups, index_groups, surgery
    FROM members
    ANTI JOIN merged_claims USING (claim_id)

    UNION ALL

    SELECT
        stay_claim_id,
        bool_or(is_candidate AND claim_id = stay_claim_id),
        any_value(principal_ccs) FILTER (claim_id = first_claim_id),
        bit_or(secondary_groups | principal_groups),
        bit_or(index_groups | if(principal_diagnosis <> first_diagnosis, principal_index_groups, 0)),
        min(surgery)
    FROM merged
    GROUP BY stay_claim_id
),

disputed AS (
    SELECT claim.stay_claim_id AS claim_id, bit_or(disputed_groups) AS groups FROM ambiguous_versions GROUP BY ALL
)

SELECT pooled.*, all_groups & ~coalesce(disputed.groups, 0) AS history_groups
FROM pooled
LEFT JOIN disputed USING (claim_id)
