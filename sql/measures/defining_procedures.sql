-- One row per claim with a major procedure: the earliest, and on a shared date the one with the lowest tie rank.
-- Undated procedures tie with each other and come after dated ones.
-- reads: claim_codes, procedure_map
WITH performed AS (
    SELECT row_id, icd_version, unnest(procedures) AS code, unnest(procedure_dates) AS procedure_date
    FROM claim_codes
)

SELECT row_id, min({'date': procedure_date, 'tie_rank': tie_rank, 'division': division}) AS surgery
FROM performed
JOIN procedure_map AS map
    ON map.code = performed.code AND map.icd_version = coalesce(procedure_version(performed.code), performed.icd_version)
WHERE division IS NOT NULL
GROUP BY row_id
