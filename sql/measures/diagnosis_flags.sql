-- One row per diagnosis code and ICD version of its claims, with the risk groups that it is in: through a condition
-- category, or through a code list.
-- reads: diagnosis_readings, group_bits, group_lists, code_lists
WITH listed AS (
    SELECT
        claim_version,
        code,
        bit_or(group_bit) AS all_groups,
        bit_or(if(index_codes = 'poa', 0, group_bit)) AS non_complication_groups
    FROM diagnosis_readings AS reading
    JOIN code_lists AS entry
        ON entry.icd_version = reading.icd_version AND entry.prefix[1] = code[1] AND starts_with(code, entry.prefix)
    JOIN group_lists USING (list)
    WHERE kind = 'diagnosis' AND is_history
    GROUP BY claim_version, code
)

SELECT
    claim_version AS icd_version,
    code,
    ccs,
    mapped_by = 'unmapped' AS is_unmapped,
    coalesce(listed.all_groups, 0)
        | (SELECT coalesce(bit_or(group_bit), 0) FROM group_bits WHERE list_contains(risk_groups, "group"))
        AS all_groups,
    coalesce(listed.non_complication_groups, 0)
        | (SELECT coalesce(bit_or(group_bit), 0) FROM group_bits WHERE list_contains(reading.non_complication_groups, "group"))
        AS non_complication_groups
FROM diagnosis_readings AS reading
LEFT JOIN listed USING (claim_version, code)
