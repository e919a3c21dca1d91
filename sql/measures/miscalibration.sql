-- One row per division whose observed deaths depart from the predicted ones, summed over its risk deciles, by
-- more than a share of all its deaths. Three standard deviations of each decile are allowed for chance.
-- reads: calibration
SELECT division, sum(greatest(abs(observed - expected) - 3 * sqrt(expected + 1), 0)) / sum(expected) AS share
FROM calibration
GROUP BY division
HAVING sum(expected) > 0 AND share > $limit
ORDER BY division
