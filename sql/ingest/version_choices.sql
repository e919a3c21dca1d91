-- One row per row of claim_versions: whether it stands, and otherwise the rule that sets it aside.
-- Each rule removes versions from those that the rules before it left. A blank orders nothing.
-- reads: claim_versions
WITH voids AS (
    SELECT
        patient_id,
        version_group,
        count(DISTINCT claim_id) AS void_count,
        list(claim_id) FILTER (NOT is_withdrawn) AS void_ids,
        list(content) AS void_contents,
        list(hospital_id) FILTER (hospital_id IS NOT NULL) AS void_hospitals,
        max(processed_date) AS void_date,
        max(precedence) AS void_precedence
    FROM claim_versions
    WHERE action = 'void'
    GROUP BY ALL
    HAVING NOT bool_and(is_withdrawn)
),

-- A void does not reach a bill that came after it, nor one of another hospital.
reachable AS (
    SELECT
        *,
        list_contains(void_ids, claim_id) AS has_void_id,
        list_contains(void_contents, content) AS has_void_content
    FROM claim_versions
    JOIN voids USING (patient_id, version_group)
    WHERE action <> 'void'
    WINDOW versions AS (PARTITION BY patient_id, version_group)
    QUALIFY CASE
        WHEN has_void_id THEN (processed_date > void_date AND min(processed_date) OVER versions <= void_date) IS NOT true
        WHEN NOT list_contains(void_hospitals, hospital_id) THEN false
        WHEN processed_date <> void_date THEN processed_date < void_date
        -- Some payers reverse the original on the day that they take its replacement.
        WHEN processed_date = void_date AND action = 'replacement'
            AND bool_or(action = 'original' AND has_void_content) OVER versions THEN false
        ELSE precedence <= void_precedence
    END
),

-- A stay that was billed more often than voided loses only the bills that the voids point to.
cancelled AS (
    SELECT row_id, CASE WHEN has_void_id THEN 1 WHEN is_withdrawn THEN 2 WHEN has_void_content THEN 3 END AS likeness
    FROM reachable
    QUALIFY count(DISTINCT claim_id) FILTER (action = 'original') OVER (PARTITION BY patient_id, version_group)
            <= void_count
        OR likeness IS NOT NULL
            AND dense_rank() OVER (PARTITION BY patient_id, version_group ORDER BY likeness, claim_id) <= void_count
),

by_flags AS (
    SELECT
        *,
        CASE
            WHEN action = 'void' OR row_id IN (SELECT row_id FROM cancelled) THEN 'void'
            WHEN is_withdrawn THEN 'final_action'
        END AS lost_by
    FROM claim_versions
),

by_frequency AS (
    SELECT * REPLACE (
        coalesce(lost_by, CASE
            WHEN action = 'original' AND if(has_frequency, 0, precedence) <= max(precedence)
                FILTER (lost_by IS NULL AND action = 'replacement') OVER (PARTITION BY patient_id, version_group)
            THEN 'frequency'
        END) AS lost_by
    )
    FROM by_flags
),

by_date AS (
    SELECT * REPLACE (
        coalesce(lost_by, CASE
            WHEN processed_date < max(processed_date) FILTER (lost_by IS NULL) OVER (PARTITION BY patient_id, version_group)
            THEN 'processed_date'
        END) AS lost_by
    )
    FROM by_frequency
),

by_file AS (
    SELECT * REPLACE (
        coalesce(lost_by, CASE
            WHEN precedence < max(precedence) FILTER (lost_by IS NULL) OVER (PARTITION BY patient_id, version_group)
            THEN 'corrections'
        END) AS lost_by
    )
    FROM by_date
),

-- Where the usable versions that are left agree, it does not matter which of them stands.
compared AS (
    SELECT
        *,
        count(*) OVER versions AS version_count,
        bool_or(lost_by IS NULL) OVER versions AS has_standing,
        min(content) FILTER (lost_by IS NULL AND NOT is_invalid) OVER versions
            <> max(content) FILTER (lost_by IS NULL AND NOT is_invalid) OVER versions AS is_disputed,
        first_value({'row_id': row_id, 'claim_id': claim_id, 'content': content}) OVER (
            PARTITION BY patient_id, version_group
            ORDER BY lost_by IS NOT NULL, is_invalid, copy, claim_id, details, row_id
        ) AS standing
    FROM by_file
    WINDOW versions AS (PARTITION BY patient_id, version_group)
)

SELECT
    row_id,
    is_shared,
    CASE
        WHEN lost_by = 'void' OR NOT has_standing THEN 'voided'
        WHEN lost_by IN ('processed_date', 'corrections') AND claim_id = standing.claim_id
            AND content = standing.content AND is_disputed IS NOT true THEN 'duplicate'
        WHEN lost_by IS NOT NULL THEN 'replaced'
        -- Tables of codes name only the claim, so nothing tells whose the codes of a shared identifier are.
        WHEN NOT is_invalid AND (is_disputed OR (is_shared AND getvariable('has_code_tables'))) THEN 'ambiguous_version'
        WHEN row_id <> standing.row_id THEN 'duplicate'
    END AS set_aside,
    lost_by IS NOT NULL AS has_lost,
    CASE WHEN set_aside <> 'duplicate' THEN lost_by END AS set_aside_by,
    CASE WHEN version_count > 1 OR set_aside IS NOT NULL THEN version_group END AS version_group
FROM compared
