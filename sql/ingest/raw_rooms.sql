-- One row per claim with a line for room and board, of the version that stands.
-- A correction takes the place of all that an earlier file lists for the claim.
-- reads: parsed_rooms, claim_rows, repeated_rows, version_choices
WITH lost_lines AS (
    SELECT source_file, source_row
    FROM claim_rows
    WHERE row_id IN (
        SELECT row_id FROM repeated_rows WHERE first_row_id IN (SELECT row_id FROM version_choices WHERE has_lost)
    )
),

standing AS (
    FROM parsed_rooms
    ANTI JOIN lost_lines USING (source_file, source_row)
    QUALIFY precedence = max(precedence) OVER (PARTITION BY patient_id, claim_id)
)

SELECT patient_id, claim_id, list_sort(list(DISTINCT revenue_centre)) AS revenue_centres
FROM standing
GROUP BY patient_id, claim_id
