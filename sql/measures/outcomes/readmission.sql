-- An unplanned admission from 0 to the declared number of days after the stay's start_date, which is its discharge.
-- later_admissions has the judging. `stay` is a row of stays.
CREATE OR REPLACE TEMP MACRO has_event(stay) AS stay.readmission IS NOT DISTINCT FROM 'unplanned';

-- A rule of its own removes the stays whose outcome is in doubt.
CREATE OR REPLACE TEMP MACRO is_event_disputed(stay, checks_status) AS false;

CREATE OR REPLACE TEMP MACRO is_covered_afterwards() AS true;

CREATE OR REPLACE TEMP MACRO final_status(stay) AS stay.last_status;

-- Of any candidate claim, as far as it is known.
CREATE OR REPLACE TEMP MACRO claim_outcome(claim, stay, patient) AS if(stay.claim_id IS NULL, NULL, has_event(stay));

-- Why an admission, so many days after a discharge of this status, is neither a readmission nor a transfer; or NULL.
CREATE OR REPLACE TEMP MACRO skipped_as(later, days, status) AS CASE
    WHEN later.is_rehabilitation OR later.is_in_rehabilitation_unit THEN 'rehabilitation'
    WHEN later.icd_version = 10 AND days <= 1 AND status = '62' THEN 'rehabilitation'
    WHEN later.is_psychiatric AND days <= 1 AND status = '65' THEN 'psychiatric'
END;

CREATE OR REPLACE TEMP MACRO is_after(later, stay) AS
    later.place > stay.place OR (later.place = stay.place AND later.claim_id > stay.claim_id);
