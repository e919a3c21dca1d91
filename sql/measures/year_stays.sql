-- One row per stay discharged in the mortality year, with the start of its 12-month look-back.
SELECT *, CAST(admission_date - INTERVAL 12 MONTH AS DATE) AS look_back_date
FROM window_stays
WHERE discharge_date BETWEEN getvariable('year_start') AND getvariable('year_end')
