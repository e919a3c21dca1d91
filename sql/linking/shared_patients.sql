-- One row per hospital among $hospitals and other hospital, with the patients that both have had, and whether the one
-- shares more with no third.
-- reads: linked_stays
WITH visits AS (
    SELECT DISTINCT hospital_id, patient_id FROM linked_stays
)

SELECT own.hospital_id, other.hospital_id AS other_id, count(*) AS patients,
    patients = max(patients) OVER (PARTITION BY own.hospital_id) AS is_most
FROM visits AS own
JOIN visits AS other ON other.patient_id = own.patient_id AND other.hospital_id <> own.hospital_id
WHERE list_contains($hospitals, own.hospital_id)
GROUP BY 1, 2
