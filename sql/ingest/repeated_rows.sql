-- One row per row of repeated_claims, with the delivery that it is part of.
-- Rows of one patient, identifier and version make up one claim if their line or segment numbers differ. With the
-- same number, they belong to further copies of it.
-- reads: repeated_claims
WITH described AS MATERIALIZED (
    SELECT
        row_id, claim_id, patient_id, line, frequency_code, is_final_action, processed_date, precedence,
        invalid_reason IS NOT NULL AS is_invalid,
        codes_hash(claim) AS codes_hash,
        facts_hash(claim) AS facts_hash,
        details_of(claim) AS details,
        hash(list_sort(list_distinct(lettered_codes(claim)))) AS letters_hash
    FROM repeated_claims AS claim
),

-- A later line may lack what the first has. It takes the value on which the claim's other rows agree.
agreed AS (
    SELECT
        claim_id,
        min(line) AS first_line,
        coalesce(min(patient_id) <> max(patient_id), false) AS is_shared,
        if(is_shared, NULL, min(patient_id)) AS patient_id,
        CASE WHEN min(frequency_code) = max(frequency_code) THEN min(frequency_code) END AS frequency_code,
        CASE WHEN min(is_final_action) = max(is_final_action) THEN min(is_final_action) END AS is_final_action,
        min(processed_date) <> max(processed_date) AS has_several_dates,
        max(processed_date) AS processed_date
    FROM described
    GROUP BY claim_id
),

billed AS NOT MATERIALIZED (
    SELECT
        own.* REPLACE (
            coalesce(own.patient_id, agreed.patient_id, '') AS patient_id,
            if(agreed.has_several_dates, own.processed_date, agreed.processed_date) AS processed_date
        ),
        agreed.is_shared,
        agreed.has_several_dates,
        bill_action(coalesce(own.frequency_code, if(own.line > first_line, agreed.frequency_code, NULL))) AS action,
        coalesce(own.is_final_action, if(own.line > first_line, agreed.is_final_action, NULL)) IS false AS is_withdrawn
    FROM described AS own
    JOIN agreed USING (claim_id)
),

-- Lines may be paid on different days. Dates tell versions apart only where one line has several.
paid_in_parts AS (
    SELECT claim_id, patient_id, action, is_withdrawn, precedence, max(processed_date) AS last_date
    FROM billed
    WHERE has_several_dates
    GROUP BY ALL
    HAVING count(DISTINCT (line, processed_date)) = count(DISTINCT line)
),

versioned AS (
    SELECT billed.* REPLACE (coalesce(last_date, processed_date) AS processed_date)
    FROM billed
    LEFT JOIN paid_in_parts USING (claim_id, patient_id, action, is_withdrawn, precedence)
),

copied AS (
    SELECT
        *,
        row_number() OVER copies AS copy,
        is_invalid = first_value(is_invalid) OVER copies
            AND (codes_hash <> first_value(codes_hash) OVER copies OR facts_hash <> first_value(facts_hash) OVER copies)
            AS is_conflicting,
        is_invalid = first_value(is_invalid) OVER copies AND details <> first_value(details) OVER copies
            AS has_other_details
    FROM versioned
    WINDOW copies AS (
        PARTITION BY claim_id, patient_id, action, is_withdrawn, precedence, processed_date, line
        ORDER BY is_invalid, details, row_id
    )
)

SELECT
    row_id, claim_id, is_shared, patient_id, action, is_withdrawn, precedence, processed_date, copy, is_conflicting,
    details, has_other_details,
    first_value(row_id) OVER lines AS first_row_id,
    codes_hash <> first_value(codes_hash) OVER lines OR letters_hash <> first_value(letters_hash) OVER lines
        AS has_other_codes
FROM copied
WINDOW lines AS (
    PARTITION BY claim_id, patient_id, action, is_withdrawn, precedence, processed_date, copy ORDER BY line
)
