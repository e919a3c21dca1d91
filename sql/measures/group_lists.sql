-- One row per risk group and code list that gives it codes, and whether those count on earlier claims too.
-- reads: hwm_risk_groups, group_bits
SELECT unnest(lists) AS list, index_codes, index_codes IN ('secondary', 'poa') AS is_history, group_bit
FROM hwm_risk_groups
JOIN group_bits USING ("group")
