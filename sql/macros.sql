-- Every connection has these macros.

-- Completed years of age on a day.
CREATE MACRO age_on(birth_date, day) AS
    year(day) - year(birth_date) - (100 * month(day) + day(day) < 100 * month(birth_date) + day(birth_date))::INTEGER;

-- An identifier that several patients' claims share is stored as ID@PATIENT, so that it names one claim.
CREATE MACRO unique_id(claim_id, patient_id) AS claim_id || '@' || patient_id;

-- A stored identifier as the raw file has it.
CREATE MACRO delivered_id(claim_id, patient_id) AS
    CASE
        WHEN contains(claim_id, '@') AND ends_with(claim_id, unique_id('', patient_id))
            THEN left(claim_id, -length(unique_id('', patient_id)))
        ELSE claim_id
    END;

-- The UB-04 discharge statuses of a transfer to another short-term hospital, as HCUP groups them: a general one (02),
-- a cancer or children's one (05), this one's inpatient side (09), a federal one (43) or a critical access one (66),
-- and their twins with a planned readmission (82, 85, 88, 94).
CREATE MACRO is_transfer_status(status) AS
    status IN ('02', '05', '09', '43', '66', '82', '85', '88', '94');

-- Status 05 came to mean a cancer or children's hospital in October 2007.
CREATE MACRO is_sent_on(stay) AS
    is_transfer_status(stay.discharge_status) AND (stay.discharge_status <> '05' OR stay.discharge_date >= DATE '2007-10-01');

-- A stay's place among its patient's stays, as a number: by admission, then by discharge. Of two with the same
-- dates, the one that ended in a transfer to another acute hospital comes first.
CREATE MACRO stay_order(admission_day, discharge_day, status) AS
    admission_day::BIGINT * 4294967296 + 2 * (discharge_day - admission_day)
        + coalesce(NOT is_transfer_status(status), true)::INTEGER;

-- Discharged dead. Statuses 40 to 42 are meant for hospice bills, and say the same on any other.
CREATE MACRO is_death(status) AS coalesce(status IN ('20', '40', '41', '42'), false);

-- The first day of the 12 months before an admission.
CREATE MACRO look_back_date(admission_date) AS CAST(admission_date - INTERVAL 12 MONTH AS DATE);

-- In the period, which may be of several years.
CREATE MACRO is_in_year(day) AS day BETWEEN getvariable('year_start') AND getvariable('year_end');

-- The year that holds a day, where years end as the period does.
CREATE MACRO period_year(day) AS year(day) + (month(day) > month(getvariable('year_end')::DATE))::INTEGER;

-- The months of a calendar year that lie between two days: one bit each, January lowest.
CREATE MACRO months_within(calendar_year, first_date, last_date) AS
    (1 << if(calendar_year = year(last_date), month(last_date), 12))
        - (1 << if(calendar_year = year(first_date), month(first_date) - 1, 0));

-- The ICD version that a code's form shows, or NULL. Both versions have diagnoses that begin with E and V.
CREATE MACRO diagnosis_version(code) AS
    CASE WHEN code < 'A' THEN 9 WHEN code[1] NOT IN ('E', 'V') THEN 10 END;

CREATE MACRO procedure_version(code) AS
    CASE WHEN strlen(code) = 7 THEN 10 WHEN regexp_full_match(code, '\d{3,4}') THEN 9 END;

-- Whether a row of a code list holds a code. Where its form fits both ICD versions, its claim's version decides.
CREATE MACRO is_listed(code, kind, claim_version, entry) AS
    starts_with(code, entry.prefix) AND entry.icd_version = coalesce(
        if(kind = 'procedure', procedure_version(code), diagnosis_version(code)), claim_version, entry.icd_version
    );

-- A claim's diagnoses that were present on admission (POA), and the flags that such a list gives to other codes.
CREATE MACRO poa_codes(claim) AS
    list_concat(
        list_where(claim.secondary_diagnoses, claim.poa_flags), if(claim.is_principal_poa, [claim.principal_diagnosis], [])
    );

CREATE MACRO flags_of(codes, present) AS [coalesce(code IN present, false) FOR code IN codes];
