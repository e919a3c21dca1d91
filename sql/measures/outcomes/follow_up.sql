-- What all outcomes share.
CREATE OR REPLACE TEMP MACRO follow_up_end(start_date) AS start_date + getvariable('days');

-- The files' deaths, or for a readmission their claims, stop before the follow-up does.
CREATE OR REPLACE TEMP MACRO is_unfollowed(start_date) AS
    coalesce(follow_up_end(start_date) > getvariable('deaths_through')::DATE, false);
