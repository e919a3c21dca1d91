-- One row per kind of code and fallback, with the five commonest codes.
-- reads: code_mappings
SELECT
    kind,
    mapped_by,
    count(*) AS codes,
    sum(uses) AS total_uses,
    (list(code ORDER BY uses DESC, code) FILTER (uses >= $nameable_uses))[:5] AS commonest
FROM code_mappings
WHERE mapped_by <> 'direct'
GROUP BY kind, mapped_by
ORDER BY kind, mapped_by
