-- One row per stay of the year, with the first cohort rule that it fails, or NULL.
-- The $applies_ switches are off for rules that the files cannot support or the settings leave out.
-- reads: stays
WITH judged AS (
    SELECT
        *,
        -- A death before this day contradicts the claim. Status 30 is an unfinished stay, which does not say that
        -- the patient left alive.
        CASE WHEN $applies_vital_status THEN
            if(discharge_status <> '30' AND NOT is_death(discharge_status), discharge_date, admission_date)
        END AS alive_date
    FROM stays
),

-- No discharge status says how they ended, here or after a transfer.
open_episodes AS (
    SELECT coalesce(episode_claim_id, claim_id) FROM stays WHERE coalesce(discharge_status, '30') = '30'
)

SELECT
    claim_id,
    patient_id,
    division,
    coalesce(CAST(principal_ccs AS VARCHAR), 'unmapped') AS diagnosis_category,
    CASE
        WHEN is_unsettled THEN 'ambiguous_version'
        WHEN $applies_not_enrolled AND NOT is_enrolled THEN 'not_enrolled'
        WHEN episode_claim_id IS NOT NULL THEN 'transfer_in'
        WHEN age IS NULL OR age NOT BETWEEN $min_age AND $max_age THEN 'age'
        WHEN drop_reason IN ('psychiatric', 'rehabilitation') THEN drop_reason
        -- In the 12 months before or the first two days; with cancer, at any time in the stay.
        WHEN $applies_hospice AND (hospice_date <= admission_date + 2 OR (is_cancer AND hospice_date <= discharge_date))
            THEN 'hospice'
        WHEN has_principal_metastatic OR (has_secondary_metastatic AND NOT $metastatic_principal_only)
            THEN 'metastatic_cancer'
        WHEN $applies_low_survival AND has_low_survival THEN 'low_survival'
        WHEN $outcome = 'in_hospital' AND claim_id IN (FROM open_episodes) THEN 'vital_status'
        -- Living or dead: to keep only those known to have died would raise the rate.
        WHEN admission_date + 30 > $deaths_through::DATE THEN 'vital_status'
        WHEN $outcome = '30_day' AND (latest_death_date < alive_date OR ($applies_vital_status AND has_undated_death))
            THEN 'vital_status'
        WHEN $applies_left_against_advice AND discharge_status = '07' THEN 'left_against_advice'
        WHEN drop_reason IS NOT NULL THEN 'excluded_diagnosis'
        WHEN $applies_covid AND has_covid THEN 'covid'
        -- Dates of death that nothing orders matter only where they would not treat the stay alike.
        WHEN $outcome = '30_day' AND (
            death_date < alive_date
            OR (death_date - admission_date BETWEEN 0 AND 30) <> (latest_death_date - admission_date BETWEEN 0 AND 30)
        ) THEN 'ambiguous_version'
    END AS exclusion
FROM judged
