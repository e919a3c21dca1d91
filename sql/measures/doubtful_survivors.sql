-- One row: the index stays that count as survivors by a date of death of which only the month is known.
-- reads: stays, cohort
SELECT count(*)
FROM stays
WHERE has_death_month_only
    AND admission_date + 30 >= date_trunc('month', death_date)
    AND claim_id IN (SELECT claim_id FROM cohort WHERE outcome = '30_day' AND died = 0)
