-- Patient identifiers on over $most_claims claims, or on 20 that fill twice the days between the first and the last;
-- their claims; and a file that holds them.
-- reads: standing_claims
WITH busy AS (
    SELECT hash(patient_id) AS hashed FROM standing_claims GROUP BY hashed HAVING count(*) >= 20
),

overused AS (
    SELECT count(*) AS claims, min(source_file) AS file
    FROM standing_claims
    SEMI JOIN busy ON hashed = hash(patient_id)
    GROUP BY patient_id
    HAVING claims > $most_claims
        OR (count(DISTINCT admission_day) >= 20
            AND sum(discharge_day - admission_day) > 2 * (max(discharge_day) - min(admission_day)))
)

SELECT count(*), coalesce(sum(claims), 0), max({'claims': claims, 'file': file}).file
FROM overused
