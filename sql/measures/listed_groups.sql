-- One row per stay with a listed code that gives it something besides what its diagnoses give to any stay: the risk
-- groups of its principal diagnosis and of its own operations, those that its procedures leave to later stays, and its
-- NIH Stroke Scale. Of several scores, the highest of those present on admission counts, or else the highest.
-- reads: listed_codes, group_lists
WITH codes AS (
    SELECT *, sum(times) FILTER (kind = 'procedure') OVER (PARTITION BY claim_id, group_bit) AS operations
    FROM listed_codes
    LEFT JOIN group_lists USING (list)
    WHERE claim_id IS NOT NULL AND (group_bit IS NOT NULL OR list = 'nihss')
)

SELECT
    claim_id,
    bit_or(group_bit) FILTER (
        CASE index_codes WHEN 'principal' THEN is_principal WHEN 'procedure' THEN operations > 0
            WHEN 'two_procedures' THEN operations > 1 END
    ) AS own_groups,
    bit_or(group_bit) FILTER (kind = 'procedure' AND is_history) AS later_groups,
    (max({'is_poa': is_poa IS true, 'score': TRY_CAST(right(code, 2) AS TINYINT)}) FILTER (list = 'nihss')).score AS nihss
FROM codes
GROUP BY claim_id
