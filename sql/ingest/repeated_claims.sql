-- One row per parsed row of a claim that has several rows or may have other versions, in whatever files and order.
-- reads: claim_rows
WITH amending AS (
    SELECT patient_id, least(admission_date, discharge_date) AS first_date, discharge_date
    FROM claim_rows
    WHERE getvariable('has_versions') AND (bill_action(frequency_code) <> 'original' OR NOT is_final_action)
),

repeated_groups AS (
    SELECT hash(coalesce(claim_group, claim_id)) AS group_hash
    FROM claim_rows
    WHERE getvariable('has_claim_groups')
    GROUP BY group_hash
    HAVING count(*) > 1
),

repeated AS (
    SELECT hash(claim_id) AS claim_hash
    FROM claim_rows
    WHERE claim_id IS NOT NULL
    GROUP BY claim_hash
    HAVING count(*) > 1

    UNION ALL

    SELECT hash(claim_id)
    FROM claim_rows
    WHERE getvariable('has_claim_groups')
        AND hash(coalesce(claim_group, claim_id)) IN (SELECT group_hash FROM repeated_groups)

    UNION ALL

    SELECT hash(claim.claim_id)
    FROM claim_rows AS claim
    SEMI JOIN amending
        ON amending.patient_id = claim.patient_id
        AND amending.first_date <= claim.discharge_date
        AND amending.discharge_date >= least(claim.admission_date, claim.discharge_date)
)

FROM claim_rows WHERE claim_id IS NOT NULL AND hash(claim_id) IN (SELECT claim_hash FROM repeated)
