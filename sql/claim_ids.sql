-- An identifier that several patients' claims share is stored as ID@PATIENT, so that it names one claim.
CREATE OR REPLACE TEMP MACRO unique_id(claim_id, patient_id) AS claim_id || '@' || patient_id;

-- A stored identifier as the raw file has it.
CREATE OR REPLACE TEMP MACRO delivered_id(claim_id, patient_id) AS
    CASE
        WHEN contains(claim_id, '@') AND ends_with(claim_id, unique_id('', patient_id))
            THEN left(claim_id, -length(unique_id('', patient_id)))
        ELSE claim_id
    END;
