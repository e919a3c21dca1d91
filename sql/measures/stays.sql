-- One row per candidate stay, with what the measure makes of its codes and history.
-- Any diagnosis of a stay that ended in the 12 months before counts. Later stays of a transfer chain never do.
-- reads: linked_stays, coded_stays, stay_pairs, unsettled_stays, hwm_diagnosis_ccs, divisions, qualifying_stays
-- reads: listed_groups, outside_history, elixhauser
WITH onward AS (
    SELECT episode_claim_id AS claim_id, min(surgery) AS surgery
    FROM (FROM linked_stays WHERE episode_claim_id IS NOT NULL AND getvariable('follows_transfers'))
    JOIN (FROM coded_stays WHERE surgery IS NOT NULL) USING (claim_id)
    GROUP BY episode_claim_id
),

history AS (
    SELECT pair.claim_id, bit_or(history_groups | coalesce(later_groups, 0)) AS groups
    FROM stay_pairs AS pair
    JOIN coded_stays AS earlier ON earlier.claim_id = pair.other_claim_id
    LEFT JOIN listed_groups AS listed ON listed.claim_id = pair.other_claim_id
    WHERE is_earlier
    GROUP BY pair.claim_id
),

judged AS (
    SELECT
        stay.* REPLACE (
            if(getvariable('follows_transfers'), has_died_in_hospital, is_death(discharge_status)) AS has_died_in_hospital
        ),
        coded.principal_ccs,
        if($counts_from_procedure AND procedure_date BETWEEN admission_date AND discharge_date, procedure_date, admission_date)
            AS start_date,
        admission_day + (start_date - admission_date) AS start_day,
        CASE
            WHEN admission_source = '2' OR point_of_origin = '4' OR episode_claim_id IS NOT NULL THEN true
            WHEN coalesce(admission_source, point_of_origin) IS NOT NULL OR $links_stays THEN false
        END AS is_transfer_in,
        if($sees_emergency_visits, coalesce(outside.is_ed_transfer, false), NULL) AS is_ed_transfer,
        listed.nihss,
        if($has_indices, coalesce(elixhauser.mortality_index, 0), NULL) AS elixhauser_mortality_index,
        if($has_indices, coalesce(elixhauser.readmission_index, 0), NULL) AS elixhauser_readmission_index,
        outside.groups IS NOT NULL AS has_outside_history,
        coalesce(stay.undated_death_from <= follow_up_end(start_date), false) AS has_undated_death,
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
        coded.index_groups | coalesce(history.groups, 0) | coalesce(listed.own_groups, 0)
            | coalesce(outside.groups, 0) | coalesce(elixhauser.groups, 0) AS risk_groups
    FROM linked_stays AS stay
    JOIN (FROM coded_stays WHERE is_candidate) AS coded USING (claim_id)
    LEFT JOIN hwm_diagnosis_ccs AS category ON category.ccs = coded.principal_ccs
    LEFT JOIN onward USING (claim_id)
    LEFT JOIN history USING (claim_id)
    LEFT JOIN unsettled_stays USING (claim_id)
    LEFT JOIN qualifying_stays USING (claim_id)
    LEFT JOIN listed_groups AS listed USING (claim_id)
    LEFT JOIN outside_history AS outside USING (claim_id)
    LEFT JOIN elixhauser ON elixhauser.row_id = stay.row_id
    WHERE is_in_year(stay.discharge_date)
)

FROM judged JOIN divisions USING (service_line)
