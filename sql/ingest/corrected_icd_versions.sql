-- One row: the window's claims whose codes show another ICD version than their column or their date gives.
-- reads: claim_rows
SELECT count(*)
FROM claim_rows
WHERE discharge_date BETWEEN getvariable('window_start') AND getvariable('window_end')
    AND line <= 1
    AND claim_version(principal_diagnosis, secondary_diagnoses, icd_version) <> icd_version
