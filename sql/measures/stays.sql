-- One row per candidate stay, with what the measure makes of its codes and history.
-- Any diagnosis of a stay that ended in the 12 months before counts. Later stays of a transfer chain never do.
-- reads: linked_stays, coded_stays, stay_pairs, unsettled_stays, hwm_diagnosis_ccs, divisions
WITH onward AS (
    SELECT episode_claim_id AS claim_id, min(surgery) AS surgery
    FROM (FROM linked_stays WHERE episode_claim_id IS NOT NULL)
    JOIN (FROM coded_stays WHERE surgery IS NOT NULL) USING (claim_id)
    GROUP BY episode_claim_id
),

history AS (
    SELECT pair.claim_id, bit_or(history_groups) AS groups
    FROM stay_pairs AS pair
    JOIN coded_stays AS earlier ON earlier.claim_id = pair.other_claim_id
    WHERE is_earlier
    GROUP BY pair.claim_id
),

judged AS (
    SELECT
        stay.*,
        coded.principal_ccs,
        coalesce(stay.undated_death_from <= follow_up_end(stay.admission_date), false) AS has_undated_death,
        unsettled_stays.claim_id IS NOT NULL AS is_unsettled,
        coalesce(category.is_cancer, false) AS is_cancer,
        category.drop_reason,
        -- Surgery anywhere in a chain of transfers makes the episode surgical; the first hospital's own decides.
        CASE
            WHEN coded.surgery IS NULL AND onward.surgery IS NULL
                THEN coalesce(category.nonsurgical_division, 'nonsurgical_other')
            WHEN category.is_cancer THEN 'surgical_cancer'
            ELSE coalesce(coded.surgery.division, onward.surgery.division)
        END AS service_line,
        coded.index_groups | coalesce(history.groups, 0) AS risk_groups
    FROM linked_stays AS stay
    JOIN (FROM coded_stays WHERE is_candidate) AS coded USING (claim_id)
    LEFT JOIN hwm_diagnosis_ccs AS category ON category.ccs = coded.principal_ccs
    LEFT JOIN onward USING (claim_id)
    LEFT JOIN history USING (claim_id)
    LEFT JOIN unsettled_stays USING (claim_id)
    WHERE is_in_year(stay.discharge_date)
)

FROM judged JOIN divisions USING (service_line)
