-- One row: the hospitals, the patients, those who have several claims, and those who have them at several hospitals.
-- reads: linked_claims
WITH stays AS NOT MATERIALIZED (
    FROM linked_claims WHERE stay_claim_id = claim_id
)

SELECT
    (SELECT count(DISTINCT hospital_id) FROM stays),
    count(*),
    count(*) FILTER (stays > 1),
    count(*) FILTER (has_moved)
FROM (SELECT count(*) AS stays, min(hospital_id) <> max(hospital_id) AS has_moved FROM stays GROUP BY patient_id)
