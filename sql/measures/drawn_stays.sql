-- One row per patient with an eligible stay: the one with the lowest hash of seed, patient and claim.
-- MD5 gives the same draw on every machine and in every release of DuckDB.
WITH draws AS (
    SELECT arg_min(claim_id, md5_number(concat_ws('|', $seed::VARCHAR, patient_id, delivered_id(claim_id, patient_id))))
        AS claim_id
    FROM stay_exclusions
    WHERE exclusion IS NULL
    GROUP BY patient_id
)

SELECT claim_id, division, diagnosis_category
FROM stay_exclusions
SEMI JOIN draws USING (claim_id)
