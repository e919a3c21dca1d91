-- For claims without a discharge status: a stay that holds its patient's date of death ended in death.
-- reads: window_claims, deaths
UPDATE window_claims AS claim
SET discharge_status = if(
    EXISTS (
        FROM deaths
        WHERE deaths.patient_id = claim.patient_id AND death_date BETWEEN claim.admission_date AND claim.discharge_date
    ),
    '20',
    '00'
)
