-- One row per hospital: a hash of all records of its patients, at any hospital, and one of its clinical values.
-- Where a record lies in the files, and a second copy of it, change neither.
-- reads: linked_claims, linked_stays, patients, enrolment, hospice, linked_diagnoses, claim_dispositions, cohort, clinical_values
WITH hashes AS (
    SELECT patient_id, hash(own) AS part
    FROM (
        SELECT * EXCLUDE (row_id, source_file, source_row, row_count, version_group)
        FROM linked_claims
        WHERE coalesce(set_aside = 'ambiguous_version', true)
    ) AS own
    UNION ALL SELECT patient_id, hash(own) FROM (SELECT * EXCLUDE (row_id, former_claim_ids) FROM linked_stays) AS own
    UNION ALL SELECT patient_id, hash(patients) FROM patients
    UNION ALL SELECT patient_id, hash(enrolment) FROM enrolment
    UNION ALL SELECT patient_id, hash(hospice) FROM hospice
    UNION ALL SELECT patient_id, hash(linked_diagnoses) FROM linked_diagnoses
),

of_claims AS (
    SELECT hospital_id, sum(part)::VARCHAR AS records
    FROM (SELECT DISTINCT hospital_id, patient_id FROM claim_dispositions WHERE hospital_id IS NOT NULL)
    JOIN (SELECT patient_id, sum(part) AS part FROM hashes GROUP BY 1) USING (patient_id)
    GROUP BY 1
),

of_values AS (
    SELECT hospital_id, sum(hash(measured))::VARCHAR AS clinical_records
    FROM clinical_values AS measured
    JOIN cohort USING (claim_id)
    GROUP BY 1
)

SELECT hospital_id, records, coalesce(clinical_records, '') AS clinical_records
FROM of_claims
LEFT JOIN of_values USING (hospital_id)
ORDER BY 1
