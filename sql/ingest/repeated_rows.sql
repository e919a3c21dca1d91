-- One row per parsed row whose claim identifier comes more than once, in whatever files and order.
-- Rows with different line or segment numbers make up one claim. Rows with the same are further deliveries of it:
-- the first delivery is the usable row with the latest discharge, then with the most codes.
WITH repeated AS (
    SELECT hash(claim_id) AS claim_hash
    FROM claim_rows
    WHERE claim_id IS NOT NULL
    GROUP BY claim_hash
    HAVING count(*) > 1
),

described AS (
    SELECT
        row_id,
        claim_id,
        line,
        invalid_reason IS NOT NULL AS is_invalid,
        discharge_date,
        len(secondary_diagnoses) + len(procedures) AS codes,
        hash(principal_diagnosis, secondary_diagnoses, poa_diagnoses, procedures, procedure_dates) AS codes_hash,
        hash(codes_hash, patient_id, hospital_id, admission_date, discharge_date, discharge_status, age) AS row_hash
    FROM claim_rows
    WHERE claim_id IS NOT NULL AND hash(claim_id) IN (SELECT claim_hash FROM repeated)
),

delivered AS (
    SELECT
        *,
        row_number() OVER copies AS delivery,
        row_hash <> first_value(row_hash) OVER copies AS is_conflicting
    FROM described
    WINDOW copies AS (PARTITION BY claim_id, line ORDER BY is_invalid, discharge_date DESC, codes DESC, row_hash, row_id)
)

SELECT
    row_id,
    claim_id,
    is_conflicting,
    delivery > 1 AS is_duplicate,
    first_value(row_id) OVER lines AS first_row_id,
    codes_hash <> first_value(codes_hash) OVER lines AS has_other_codes
FROM delivered
WINDOW lines AS (PARTITION BY claim_id, delivery ORDER BY line)
