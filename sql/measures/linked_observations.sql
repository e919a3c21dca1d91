-- One row per clinical result that belongs to an index stay, with whether it lies in the element's window.
-- A result names a claim of the stay, or else its patient. Its window counts from the time of admission; where
-- either time is unknown, it runs from the day before admission to the day after.
-- A result for an identifier that patients share is the stay's if it names the patient, or if its time fits no other.
-- reads: raw_observations, cohort, stay_claims, hwm_clinical_elements
WITH shared AS (
    SELECT result.* EXCLUDE (claim_id), stay.claim_id, stay.hospital_id, stay.admission_date,
        stay.admitted_at AS stay_admitted_at
    FROM raw_observations AS result
    JOIN stay_claims AS stay ON stay.named_id = result.claim_id AND stay.is_shared
    WHERE coalesce(
        result.patient_id = stay.patient_id,
        CAST(result.observed_at AS DATE) BETWEEN stay.admission_date - 1 AND stay.discharge_date + 1
    )
    QUALIFY count(DISTINCT stay.patient_id) OVER (PARTITION BY result.claim_id, result.patient_id, result.observed_at) = 1
),

linked AS (
    SELECT result.* EXCLUDE (claim_id), stay.claim_id, stay.hospital_id, stay.admission_date,
        stay.admitted_at AS stay_admitted_at
    FROM raw_observations AS result
    JOIN (FROM stay_claims WHERE NOT is_shared) AS stay ON stay.named_id = result.claim_id

    UNION ALL

    FROM shared SEMI JOIN cohort USING (claim_id)

    UNION ALL

    SELECT result.* EXCLUDE (claim_id), stay.claim_id, stay.hospital_id, stay.admission_date,
        stay.admitted_at AS stay_admitted_at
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
    hospital_id,
    element,
    value,
    has_unit,
    inferred_unit,
    valid_low,
    valid_high,
    observed_at,
    observed_at IS NOT NULL AND window_origin IS NULL AS is_by_date,
    coalesce(
        epoch(observed_at) - epoch(window_origin) BETWEEN -3600 * hours_before AND 3600 * hours_after,
        abs(CAST(observed_at AS DATE) - admission_date) <= 1,
        true
    ) AS is_in_window
FROM timed
JOIN hwm_clinical_elements USING (element)
