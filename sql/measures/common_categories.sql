-- One row per principal diagnosis category with enough patients in its division, all hospitals together.
SELECT division, diagnosis_category
FROM drawn_stays
GROUP BY ALL
HAVING count(*) > $min_diagnosis_patients
