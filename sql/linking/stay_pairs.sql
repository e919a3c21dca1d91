-- One row per stay of the year and other stay of its patient that ended in the 12 months before its admission, or
-- that began at or after its discharge.
-- reads: stay_spans
SELECT
    stay.claim_id,
    other.claim_id AS other_claim_id,
    other.admission_day < stay.discharge_day AS is_earlier,
    if(is_earlier, stay.admission_day - other.discharge_day, other.admission_day - stay.discharge_day) AS days_between
FROM stay_spans AS stay
JOIN stay_spans AS other ON other.patient_id = stay.patient_id AND other.claim_id <> stay.claim_id
WHERE is_in_year(stay.discharge_date)
    AND (NOT is_earlier OR days_between BETWEEN 0 AND stay.admission_date - look_back_date(stay.admission_date))
