-- The UB-04 discharge statuses of a transfer to another short-term hospital, as HCUP groups them: a general one (02),
-- a cancer or children's one (05), this one's inpatient side (09), a federal one (43) or a critical access one (66),
-- and their twins with a planned readmission (82, 85, 88, 94).
CREATE OR REPLACE TEMP MACRO is_transfer_status(status) AS
    status IN ('02', '05', '09', '43', '66', '82', '85', '88', '94')
