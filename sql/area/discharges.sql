-- One row per claim discharged in the calendar year, with the fields that the indicators' rules test.
-- A Medicare discharge belongs to a county only in a month that the denominator counts, and then to the
-- county and age group of enrolment, so that numerator and denominator hold the same people.
-- reads: raw_claims, file_codings, raw_patients, enrollees, drg_mdcs, county_codes
WITH described AS (
    SELECT
        claims.* REPLACE (
            coalesce(claims.sex, patients.sex) AS sex,
            if(getvariable('is_medicare'), coalesce(patients.race, claims.race), coalesce(claims.race, patients.race))
                AS race,
            coalesce(age_on(birth_date, admission_date), claims.age, claims.age_band) AS age,
            coalesce(claims.age_days, CASE WHEN admission_date - birth_date < 365 THEN admission_date - birth_date END)
                AS age_days,
            coalesce(claims.mdc, drg_mdcs.mdc) AS mdc
        ),
        states_mdc AND claims.mdc IS NULL AS lacks_stated_mdc,
        -- In HCUP's uniform codes, 05 is mostly a nursing home.
        is_sent_on({'discharge_status': discharge_status, 'discharge_date': discharge_date})
            AND (discharge_status <> '05' OR has_ub04_statuses) AS is_transfer_out,
        CASE WHEN getvariable('is_medicare') THEN age_on(birth_date, make_date(getvariable('year'), 7, 1)) END
            AS enrolment_age,
        NOT getvariable('is_medicare') OR is_in_months(discharge_date, part_a_months, part_a_count) AS is_enrolled,
        is_enrolled AND (getvariable('include_hmo') OR is_in_months(discharge_date, service_months, service_count))
            AS is_covered,
        CASE
            WHEN NOT is_covered THEN NULL
            WHEN getvariable('is_medicare') THEN enrollees.stated
            ELSE coalesce(stated_county(county_fips, county_ssa), enrollees.stated)
        END AS stated
    FROM raw_claims AS claims
    LEFT JOIN file_codings USING (source_file)
    LEFT JOIN raw_patients AS patients USING (patient_id)
    LEFT JOIN enrollees USING (patient_id)
    LEFT JOIN drg_mdcs
        ON drg_mdcs.drg = claims.drg AND grouper = if(discharge_date >= DATE '2007-10-01', 'ms', 'cms')
)

SELECT
    row_id, source_file, source_row, claim_id, patient_id, hospital_id, discharge_date, discharge_status, icd_version,
    principal_diagnosis, secondary_diagnoses, poa_flags, is_principal_poa, procedures,
    sex, race, age, age_band, enrolment_age, age_days, drg, admission_type, admission_source, point_of_origin,
    is_enrolled, is_covered, lacks_stated_mdc, is_transfer_out,
    CASE WHEN is_county IS NOT false THEN coalesce(county_codes.current, stated) END AS county_fips,
    described.mdc IS NOT NULL AS has_mdc,
    coalesce(
        described.mdc, CASE WHEN icd_version = 9 AND principal_diagnosis[:2] BETWEEN '63' AND '67' THEN 14 END
    ) AS mdc,
    coalesce(admission_source IN ('2', '3') OR point_of_origin IN ('4', '5', '6'), false) AS is_transfer_in,
    coalesce(admission_source = '2' OR point_of_origin = '4', false) AS is_from_hospital,
    CASE
        WHEN invalid_reason IS NOT NULL THEN 'invalid'
        WHEN set_aside IS NOT NULL THEN set_aside
        -- AHRQ's community hospitals include children's hospitals, whose CMS numbers end in 3300-3399.
        WHEN NOT is_acute_hospital AND NOT (getvariable('is_medicare') AND hospital_id SIMILAR TO '..33\d\d')
            THEN 'not acute care'
        WHEN discharge_status = '30' THEN 'still a patient'
        WHEN sex IS NULL OR age IS NULL OR age < 0 THEN 'no age or sex'
    END AS left_out,
    -- Those without a county still count in the hospital indicators.
    CASE
        WHEN left_out IS NOT NULL THEN left_out
        WHEN NOT is_enrolled THEN 'not enrolled'
        WHEN NOT is_covered THEN 'in Medicare Advantage'
        WHEN stated IS NULL THEN 'no county'
        WHEN NOT is_county THEN county_codes.current
        ELSE 'used'
    END AS fate
FROM described
LEFT JOIN county_codes USING (stated)
