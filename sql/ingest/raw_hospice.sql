-- One row per span of hospice care that touches the window. Of a bill's versions only the last counts, and none if
-- that is a void (frequency 8). A void under an identifier of its own cancels one bill with the same dates.
-- reads: parsed_hospice
WITH bills AS (
    SELECT
        patient_id,
        start_date,
        end_date,
        coalesce(claim_group, claim_id) AS bill,
        bill_action(frequency_code) = 'void' AS is_void,
        bill_action(frequency_code) <> 'original' AS is_correction,
        precedence,
        coalesce(processed_date, if(is_correction, DATE 'infinity', DATE '-infinity')) AS processed
    FROM parsed_hospice
    WHERE is_final_action IS NOT false
),

last_versions AS (
    SELECT *, is_void AND (bill IS NULL OR bool_and(is_void) OVER (PARTITION BY patient_id, bill)) AS is_lone_void
    FROM bills
    QUALIFY bill IS NULL
        OR rank() OVER (
            PARTITION BY patient_id, bill ORDER BY processed DESC, is_void DESC, is_correction DESC, precedence DESC
        ) = 1
)

SELECT patient_id, start_date, end_date
FROM last_versions
WHERE start_date <= getvariable('window_end') AND (end_date IS NULL OR end_date >= getvariable('window_start'))
GROUP BY patient_id, start_date, end_date
HAVING count(DISTINCT coalesce(bill, '')) FILTER (NOT is_void) > count(DISTINCT coalesce(bill, '')) FILTER (is_lone_void)
    OR max(processed) FILTER (NOT is_void AND isfinite(processed)) > max(processed) FILTER (is_lone_void)
