"""The sampler behind the delta and joint intervals.

In each division, a hospital's log-odds of death are the fitted linear predictor plus `intercept + effect + offset`.
Its effects are N(0, Σ). The offset holds the error of the slopes and an outlier's excess, and is 0 for the delta
interval. The data enter only through one curve per hospital and division, so a sweep costs the same whatever the
number of patients.

A sweep has four kinds of update for the effects and Σ, because each is slow exactly where another is fast:

- `hospital_step` draws all of a hospital's effects at once, however strongly they are correlated;
- `covariance_step` draws Σ and the intercepts given the effects, which mixes when hospitals are large;
- `division_step` moves one row of Σ and carries the effects along, which mixes when they are small;
- `stretch_step` moves all the correlations together, which mixes when hospitals are few.

`slope_step`, `outlier_step` and `group_step` move the offsets. `prior` has the prior of Σ.
"""
