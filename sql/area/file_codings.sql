-- One row per file of the year's claims, with how it is coded.
-- HCUP's uniform dispositions and AHRQ's DISP have only the codes listed here, and their 5 is mostly a nursing home.
-- reads: raw_claims
SELECT
    source_file,
    count(mdc) > 0 AS states_mdc,
    getvariable('is_medicare')
        OR count(*) FILTER (discharge_status NOT BETWEEN '00' AND '07' AND discharge_status NOT IN ('20', '21', '99')) > 0
        AS has_ub04_statuses
FROM raw_claims
GROUP BY source_file
