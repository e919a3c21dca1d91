-- An unplanned admission from 0 to the declared number of days after the stay's start_date, which is its discharge.
-- later_admissions has the judging. `stay` is a row of stays.
CREATE OR REPLACE TEMP MACRO has_event(stay) AS stay.readmission IS NOT DISTINCT FROM 'unplanned';

-- A rule of its own removes the stays whose outcome is in doubt.
CREATE OR REPLACE TEMP MACRO is_event_disputed(stay, checks_status) AS false;

CREATE OR REPLACE TEMP MACRO is_covered_afterwards() AS true;

-- Of any candidate claim, as far as it is known.
CREATE OR REPLACE TEMP MACRO claim_outcome(claim, stay, patient) AS if(stay.claim_id IS NULL, NULL, has_event(stay));
