-- A stay's place among its patient's stays, as a number: by admission, then by discharge. Of two with the same
-- dates, the one that ended in a transfer to another acute hospital comes first.
CREATE OR REPLACE TEMP MACRO stay_order(admission_day, discharge_day, status) AS
    admission_day::BIGINT * 4294967296 + 2 * (discharge_day - admission_day)
        + coalesce(NOT is_transfer_status(status), true)::INTEGER;

-- Discharged dead. Statuses 40 to 42 are meant for hospice bills, and say the same on any other.
CREATE OR REPLACE TEMP MACRO is_death(status) AS coalesce(status IN ('20', '40', '41', '42'), false);
