-- One row per span of hospice care that touches the window.
SELECT patient_id, start_date, end_date
FROM parsed_hospice
WHERE start_date <= getvariable('window_end') AND (end_date IS NULL OR end_date >= getvariable('window_start'))
