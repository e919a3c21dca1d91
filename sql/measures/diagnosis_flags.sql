-- One row per diagnosis code and ICD version of its claims, with what it means to the measure.
-- A set of risk groups is a number with one bit per group, so that pooling sets is a bitwise OR.
-- reads: diagnosis_readings
WITH group_bits AS (
    SELECT unnest($risk_groups) AS risk_group, 1::BIGINT << unnest(range(len($risk_groups))) AS group_bit
)

SELECT
    claim_version AS icd_version,
    code,
    ccs,
    mapped_by = 'unmapped' AS is_unmapped,
    (SELECT coalesce(bit_or(group_bit), 0) FROM group_bits WHERE list_contains(risk_groups, risk_group))
        AS all_groups,
    (SELECT coalesce(bit_or(group_bit), 0) FROM group_bits WHERE list_contains(non_complication_groups, risk_group))
        AS non_complication_groups
FROM diagnosis_readings
