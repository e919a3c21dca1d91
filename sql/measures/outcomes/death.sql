-- Death in any place, from admission to the declared number of days after the stay's start_date. Where so declared, or
-- where the files hold no deaths after discharge, it is death in hospital. `stay` is a row of stays.
CREATE OR REPLACE TEMP MACRO is_in_hospital() AS getvariable('outcome') = 'in_hospital';

CREATE OR REPLACE TEMP MACRO is_in_follow_up(stay, day) AS
    day BETWEEN stay.admission_date AND follow_up_end(stay.start_date);

CREATE OR REPLACE TEMP MACRO has_event(stay) AS
    if(is_in_hospital(), stay.has_died_in_hospital, coalesce(is_in_follow_up(stay, stay.death_date), false));

-- A death before this day contradicts the claim. Status 30 is an unfinished stay, which does not say that the patient
-- left alive.
CREATE OR REPLACE TEMP MACRO alive_date(stay) AS
    if(stay.discharge_status <> '30' AND NOT is_death(stay.discharge_status), stay.discharge_date, stay.admission_date);

-- Dates of death that nothing orders matter only where they would not treat the stay alike.
CREATE OR REPLACE TEMP MACRO is_event_disputed(stay, checks_status) AS
    NOT is_in_hospital() AND (
        (checks_status AND stay.death_date < alive_date(stay))
        OR is_in_follow_up(stay, stay.death_date) <> is_in_follow_up(stay, stay.latest_death_date)
    );

CREATE OR REPLACE TEMP MACRO is_covered_afterwards() AS false;

-- Of any candidate claim, as far as it is known.
CREATE OR REPLACE TEMP MACRO claim_outcome(claim, stay, patient) AS CASE
    WHEN is_in_hospital() AND stay.claim_id IS NOT NULL THEN stay.has_died_in_hospital
    WHEN is_in_hospital() THEN if(claim.discharge_status <> '30', is_death(claim.discharge_status), NULL)
    WHEN stay.claim_id IS NOT NULL
        THEN coalesce(stay.death_date <= follow_up_end(stay.start_date), stay.has_died_in_hospital)
    WHEN is_death(claim.discharge_status) THEN true
    WHEN patient.patient_id IS NOT NULL THEN coalesce(
        patient.death_date <= follow_up_end(coalesce(claim.admission_date, claim.discharge_date)), patient.is_dead, false
    )
END;

CREATE OR REPLACE TEMP MACRO final_status(stay) AS stay.discharge_status;
