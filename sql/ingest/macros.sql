-- What a bill does, by its UB-04 frequency. The letters are adjustments that the payer or an auditor began.
CREATE OR REPLACE TEMP MACRO bill_action(frequency_code) AS
    CASE
        WHEN frequency_code = '8' THEN 'void'
        WHEN upper(frequency_code) IN ('7', 'F', 'G', 'H', 'I', 'J', 'K', 'M', 'P', 'Q') THEN 'replacement'
        ELSE 'original'
    END;

-- Equal for two rows that hold the same codes, in whatever order.
CREATE OR REPLACE TEMP MACRO codes_hash(claim) AS
    hash(
        claim.principal_diagnosis,
        list_sort(list_distinct(claim.secondary_diagnoses)),
        list_sort(list_distinct(poa_codes(claim))),
        list_sort(list_distinct(list_zip(claim.procedures, claim.procedure_dates)))
    );

-- Equal for two rows that agree in all else that a measure reads.
CREATE OR REPLACE TEMP MACRO facts_hash(claim) AS
    hash(
        claim.hospital_id, claim.is_acute_hospital, claim.admission_date, claim.discharge_date, claim.admission_day,
        claim.discharge_day, claim.admitted_at, claim.discharge_status, claim.icd_version, claim.age, claim.age_days,
        claim.sex, claim.race, claim.county_fips, claim.county_ssa, claim.drg, claim.mdc, claim.admission_source,
        claim.point_of_origin, claim.admission_type, claim.age_band
    );

-- A claim's diagnoses, each after its POA letter, and the letters that such a list gives to other codes. Of a code's
-- several letters, Y comes first, then W, U and N.
CREATE OR REPLACE TEMP MACRO lettered_codes(claim) AS
    list_append(
        [claim.poa_letters[slot] || claim.secondary_diagnoses[slot] FOR slot IN generate_series(1, len(claim.poa_letters))],
        claim.principal_poa_letter || claim.principal_diagnosis
    );

CREATE OR REPLACE TEMP MACRO letter_of(code, lettered) AS
    CASE
        WHEN list_contains(lettered, 'Y' || code) THEN 'Y'
        WHEN list_contains(lettered, 'W' || code) THEN 'W'
        WHEN list_contains(lettered, 'U' || code) THEN 'U'
        WHEN list_contains(lettered, 'N' || code) THEN 'N'
        ELSE ' '
    END;

CREATE OR REPLACE TEMP MACRO letters_of(codes, lettered) AS
    coalesce(array_to_string([letter_of(code, lettered) FOR code IN codes], ''), '');

-- What may differ between two copies of a claim without making them different versions. It orders them, so that the
-- order of rows does not: the copy with more extra columns comes first.
CREATE OR REPLACE TEMP MACRO details_of(claim) AS
    {
        'blanks': -coalesce(cardinality(claim.extra)::INTEGER, 0),
        'content': hash(list_sort(list_distinct(lettered_codes(claim))), claim.extra)
    };

-- That of the principal diagnosis, or else of the first other one that shows it; failing both, as stated or by date.
CREATE OR REPLACE TEMP MACRO claim_version(principal, secondary, stated) AS
    CAST(coalesce(
        diagnosis_version(principal), list_any_value([diagnosis_version(code) FOR code IN secondary]), stated
    ) AS SMALLINT);
