-- One row per hospital among $hospitals whose claims give counties: the one that most of them give.
-- reads: raw_claims
SELECT hospital_id, coalesce(county_fips::VARCHAR, 'ssa ' || county_ssa) AS county
FROM raw_claims
WHERE list_contains($hospitals, hospital_id) AND county IS NOT NULL
GROUP BY 1, 2
QUALIFY row_number() OVER (PARTITION BY hospital_id ORDER BY count(*) DESC, county) = 1
