-- One row per stay with comorbidities from stays that ended in the 12 months before its admission.
-- Any diagnosis of an earlier stay counts. Later stays of a transfer chain never do.
SELECT stay.claim_id, bit_or(earlier.all_groups) AS history_groups
FROM year_stays AS stay
JOIN window_stays AS earlier
    ON earlier.patient_id = stay.patient_id
    AND earlier.discharge_day <= stay.admission_day
    AND earlier.discharge_day >= stay.admission_day - (stay.admission_date - stay.look_back_date)
    AND earlier.admission_day < stay.discharge_day
GROUP BY stay.claim_id
