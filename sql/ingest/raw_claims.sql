-- One row per delivered claim that was discharged in the window.
WITH delivered AS (
    SELECT *, 1 AS row_count, false AS is_duplicate
    FROM claim_rows
    ANTI JOIN repeated_rows USING (row_id)

    UNION ALL BY NAME

    FROM folded_claims
)

SELECT * EXCLUDE (line, data_source) REPLACE (lpad(county_ssa::VARCHAR, 5, '0') AS county_ssa),
    CASE WHEN is_duplicate THEN 'duplicate' END AS set_aside
FROM delivered
WHERE discharge_date BETWEEN getvariable('window_start') AND getvariable('window_end')
