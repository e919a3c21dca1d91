-- Completed years of age on a day.
CREATE OR REPLACE TEMP MACRO age_on(birth_date, day) AS
    year(day) - year(birth_date) - (100 * month(day) + day(day) < 100 * month(birth_date) + day(birth_date))::INTEGER
