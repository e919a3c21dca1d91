-- One row per claim of a stay that has several.
-- A claim continues the patient's latest earlier claim at that hospital if it overlaps it or starts within
-- $gap days, unless the principal diagnoses differ and the earlier claim ended in a real discharge (not status 30),
-- or a stay at another hospital lies between the two. An interim bill may always go on the next day.
-- reads: acute_claims
WITH RECURSIVE adjacent AS (
    SELECT
        later.claim_id,
        later.patient_id,
        later.hospital_id,
        later.principal_diagnosis,
        later.admission_day,
        later.discharge_day,
        later.discharge_status,
        max({
            'discharge_day': earlier.discharge_day,
            'admission_day': earlier.admission_day,
            'is_final': earlier.discharge_status IS DISTINCT FROM '30',
            'claim_id': earlier.claim_id,
            'principal_diagnosis': earlier.principal_diagnosis,
            'discharge_status': earlier.discharge_status
        }) AS previous
    FROM acute_claims AS later
    JOIN acute_claims AS earlier
        ON earlier.patient_id = later.patient_id
        AND earlier.hospital_id = later.hospital_id
        AND earlier.admission_day <= later.admission_day
        AND earlier.discharge_day + if(earlier.discharge_status = '30', 1, $gap) >= later.admission_day
        AND earlier.claim_id <> later.claim_id
    WHERE (earlier.admission_day, earlier.discharge_day, earlier.discharge_status IS DISTINCT FROM '30', earlier.claim_id)
        < (later.admission_day, later.discharge_day, later.discharge_status IS DISTINCT FROM '30', later.claim_id)
    GROUP BY ALL
),

continuations AS MATERIALIZED (
    SELECT claim_id, previous.claim_id AS previous_claim_id
    FROM adjacent
    WHERE (NOT previous.is_final OR previous.principal_diagnosis = principal_diagnosis)
        AND NOT EXISTS (
            FROM acute_claims AS away
            WHERE away.patient_id = adjacent.patient_id
                AND away.hospital_id <> adjacent.hospital_id
                AND adjacent.previous.discharge_day <= least(away.discharge_day, adjacent.admission_day)
                AND stay_order(away.admission_day, away.discharge_day, away.discharge_status) >= stay_order(
                    adjacent.previous.admission_day, adjacent.previous.discharge_day, adjacent.previous.discharge_status
                )
                AND stay_order(away.admission_day, away.discharge_day, away.discharge_status)
                    < stay_order(adjacent.admission_day, adjacent.discharge_day, adjacent.discharge_status)
        )
),

members AS (
    SELECT DISTINCT previous_claim_id AS claim_id, previous_claim_id AS first_claim_id
    FROM continuations
    WHERE previous_claim_id NOT IN (SELECT claim_id FROM continuations)

    UNION ALL

    SELECT continuations.claim_id, members.first_claim_id
    FROM continuations
    JOIN members ON members.claim_id = continuations.previous_claim_id
),

dated AS (
    SELECT
        claim_id,
        first_claim_id,
        admission_day,
        discharge_day,
        period_year(discharge_date) AS discharge_year
    FROM members
    JOIN acute_claims USING (claim_id)
)

SELECT
    claim_id,
    first_claim_id,
    -- A claim belongs to the year of its own discharge date, and a stay to that of its last claim. So a stay
    -- across a year's end is named after its first claim of the later year.
    first_value(claim_id) OVER (
        PARTITION BY first_claim_id
        ORDER BY discharge_year DESC, claim_id <> first_claim_id, admission_day, discharge_day, claim_id
    ) AS stay_claim_id
FROM dated
