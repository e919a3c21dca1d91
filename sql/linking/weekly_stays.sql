-- One row per hospital and week of the period, counted from 0, with its stays.
-- reads: linked_stays
SELECT hospital_id, (discharge_date - getvariable('year_start')) // 7 AS week, count(*) AS stays
FROM linked_stays
WHERE is_in_year(discharge_date)
GROUP BY ALL
