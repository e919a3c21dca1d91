-- One row per patient, day and setting of outpatient or carrier claims, with the risk groups that they code.
-- reads: linked_diagnoses, diagnosis_flags, code_lists, group_lists
WITH procedures AS (
    SELECT seen.icd_version, code, bit_or(group_bit) AS groups
    FROM (SELECT DISTINCT icd_version, code FROM linked_diagnoses WHERE kind = 'procedure') AS seen
    JOIN code_lists ON kind = 'procedure' AND is_listed(code, kind, seen.icd_version, code_lists)
    JOIN group_lists USING (list)
    WHERE is_history
    GROUP BY seen.icd_version, code
)

SELECT patient_id, service_date, setting, emergency_hospital_id, through_date,
    bit_or(coalesce(if(kind = 'procedure', procedures.groups, all_groups), 0)) AS groups
FROM linked_diagnoses
LEFT JOIN diagnosis_flags USING (icd_version, code)
LEFT JOIN procedures USING (icd_version, code)
GROUP BY patient_id, service_date, setting, emergency_hospital_id, through_date
