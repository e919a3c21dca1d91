-- One row per code on the year's claims, with its category and how that was found.
-- reads: diagnosis_readings, seen_procedures, procedure_map
SELECT 'diagnosis' AS kind, icd_version, code, ccs, mapped_by, sum(uses) AS uses
FROM diagnosis_readings
WHERE uses > 0
GROUP BY ALL

UNION ALL

SELECT 'procedure' AS kind, icd_version, code, ccs, mapped_by, uses
FROM seen_procedures
JOIN procedure_map USING (icd_version, code)
WHERE uses > 0
