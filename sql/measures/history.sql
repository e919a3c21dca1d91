-- One row per stay with comorbidities from stays that ended in the 12 months before its admission.
-- Any diagnosis of an earlier stay counts. Later stays of a transfer chain never do.
-- Of an ambiguous claim, only what all its versions agree on counts.
-- reads: year_stays, window_stays, ambiguous_versions, merged_claims
WITH disputed AS (
    SELECT coalesce(merged.stay_claim_id, version.claim.claim_id) AS claim_id, bit_or(disputed_groups) AS groups
    FROM ambiguous_versions AS version
    LEFT JOIN merged_claims AS merged ON merged.claim_id = version.claim.claim_id
    WHERE is_stand_in
    GROUP BY ALL
)

SELECT stay.claim_id, bit_or(earlier.all_groups & ~coalesce(disputed.groups, 0)) AS history_groups
FROM year_stays AS stay
JOIN window_stays AS earlier
    ON earlier.patient_id = stay.patient_id
    AND earlier.discharge_day <= stay.admission_day
    AND earlier.discharge_day >= stay.admission_day - (stay.admission_date - stay.look_back_date)
    AND earlier.admission_day < stay.discharge_day
LEFT JOIN disputed ON disputed.claim_id = earlier.claim_id
GROUP BY stay.claim_id
