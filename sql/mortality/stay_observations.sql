-- One row per clinical result that belongs to an index stay, with whether it may be used.
-- A result names a claim of the stay, or else its patient. Its window counts from the time of admission; where
-- either time is unknown, it runs from the day before admission to the day after.
WITH stay_claims AS (
    SELECT coalesce(merged.claim_id, cohort.claim_id) AS member_claim_id, cohort.*
    FROM cohort
    LEFT JOIN merged_claims AS merged ON merged.stay_claim_id = cohort.claim_id
),

linked AS (
    SELECT result.* EXCLUDE (claim_id), stay.claim_id, stay.admission_date, stay.admitted_at AS stay_admitted_at
    FROM raw_observations AS result
    JOIN stay_claims AS stay ON stay.member_claim_id = result.claim_id

    UNION ALL

    SELECT result.* EXCLUDE (claim_id), stay.claim_id, stay.admission_date, stay.admitted_at AS stay_admitted_at
    FROM raw_observations AS result
    JOIN cohort AS stay USING (patient_id)
    WHERE result.claim_id IS NULL AND result.observed_at IS NOT NULL
),

timed AS (
    SELECT
        *,
        CASE WHEN has_time THEN coalesce(
            CASE WHEN CAST(admitted_at AS DATE) = admission_date THEN admitted_at END, stay_admitted_at
        ) END AS window_origin
    FROM linked
)

SELECT
    claim_id,
    element,
    value,
    observed_at,
    observed_at IS NOT NULL AND window_origin IS NULL AS is_by_date,
    CASE
        WHEN epoch(observed_at) - epoch(window_origin) NOT BETWEEN -3600 * hours_before AND 3600 * hours_after
            THEN 'outside_window'
        WHEN window_origin IS NULL AND abs(CAST(observed_at AS DATE) - admission_date) > 1 THEN 'outside_window'
        WHEN value IS NULL THEN 'unreadable'
        WHEN value NOT BETWEEN valid_low AND valid_high THEN 'out_of_range'
        ELSE 'usable'
    END AS usability
FROM timed
JOIN hwm_clinical_elements USING (element)
