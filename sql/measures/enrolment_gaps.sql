-- One row per stay that Medicare Part A does not cover, from 12 months before admission to discharge.
-- Months of Medicare Advantage count only by a setting, and coverage must then last 30 days past admission.
-- A calendar year for which the files hold no enrolment at all is not checked; the run reports it.
WITH periods AS (
    SELECT
        stay.claim_id,
        stay.patient_id,
        stay.look_back_date AS first_date,
        CASE
            WHEN $include_medicare_advantage
                THEN greatest(stay.discharge_date, least(stay.admission_date + 30, patient.death_date))
            ELSE stay.discharge_date
        END AS last_date
    FROM year_stays AS stay
    LEFT JOIN patients AS patient USING (patient_id)
),

period_years AS (
    SELECT *, unnest(generate_series(year(first_date), year(last_date))) AS year
    FROM periods
),

needed AS (
    SELECT
        claim_id,
        patient_id,
        year,
        -- One bit per month, January lowest.
        (1 << if(year = year(last_date), month(last_date), 12))
            - (1 << if(year = year(first_date), month(first_date) - 1, 0)) AS months
    FROM period_years
    WHERE list_contains($enrolment_years::INTEGER[], year)
)

SELECT DISTINCT needed.claim_id
FROM needed
LEFT JOIN enrolment ON enrolment.patient_id = needed.patient_id AND enrolment.calendar_year = needed.year
WHERE CASE
    WHEN enrolment.part_a_months IS NOT NULL THEN
        needed.months & enrolment.part_a_months & ~if($include_medicare_advantage, 0, coalesce(enrolment.hmo_months, 0))
            = needed.months
    -- A layout that only counts a year's months must have at least as many as the period needs.
    ELSE enrolment.part_a_count - if($include_medicare_advantage, 0, coalesce(enrolment.hmo_count, 0))
        >= bit_count(needed.months)
END IS NOT true
