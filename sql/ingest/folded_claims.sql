-- One row per delivery of a claim in repeated_rows: its first line, with the other lines' further codes.
-- reads: repeated_claims, repeated_rows
WITH deliveries AS (
    SELECT first_row_id AS row_id, count(*) AS row_count, bool_or(is_conflicting) AS is_conflicting
    FROM repeated_rows
    GROUP BY first_row_id
),

further AS (
    SELECT
        repeated.first_row_id AS row_id,
        flatten(list(list_append(claim.secondary_diagnoses, claim.principal_diagnosis))) AS diagnoses,
        flatten(list(poa_codes(claim))) AS present,
        flatten(list(lettered_codes(claim))) AS lettered,
        flatten(list(list_zip(claim.procedures, claim.procedure_dates))) AS procedures
    FROM repeated_claims AS claim
    JOIN (FROM repeated_rows WHERE has_other_codes) AS repeated USING (row_id)
    GROUP BY repeated.first_row_id
),

pooled AS (
    SELECT
        claim.* REPLACE (
            [
                code FOR code IN list_sort(list_distinct(list_concat(claim.secondary_diagnoses, further.diagnoses)))
                IF code IS DISTINCT FROM claim.principal_diagnosis
            ] AS secondary_diagnoses
        ),
        list_concat(poa_codes(claim), further.present) AS present,
        list_concat(lettered_codes(claim), further.lettered) AS lettered,
        list_sort(list_distinct(list_concat(list_zip(claim.procedures, claim.procedure_dates), further.procedures)))
            AS performed,
        deliveries.row_count,
        deliveries.is_conflicting
    FROM repeated_claims AS claim
    JOIN deliveries USING (row_id)
    LEFT JOIN further USING (row_id)
)

SELECT * EXCLUDE (present, lettered, performed) REPLACE (
    flags_of(secondary_diagnoses, present) AS poa_flags,
    coalesce(principal_diagnosis IN present, false) AS is_principal_poa,
    letters_of(secondary_diagnoses, lettered) AS poa_letters,
    letter_of(principal_diagnosis, lettered) AS principal_poa_letter,
    [item[1] FOR item IN performed] AS procedures,
    [item[2] FOR item IN performed] AS procedure_dates
)
FROM pooled
