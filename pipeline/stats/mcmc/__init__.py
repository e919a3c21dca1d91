"""The sampler behind the delta and joint intervals.

In each division, a hospital's log-odds of death are the fitted linear predictor plus `intercept + effect + offset`.
Its effects are N(0, Σ). The offset holds the error of the slopes and an outlier's excess, and is 0 for the delta
interval. The data enter only through one curve per hospital and division, so a sweep costs the same whatever the
number of patients.

A sweep has four kinds of update for the effects and Σ, because each is slow exactly where another is fast:

- `update_hospitals` draws all of a hospital's effects at once, however strongly they are correlated;
- `draw_precision` and `draw_intercepts` draw Σ and the intercepts given the effects, which suits large hospitals;
- `update_division` moves one row of Σ and carries the effects along, which suits small ones;
- `stretch_part` moves all the correlations together, which mixes when hospitals are few.

`offset_steps` moves the offsets. `covariance_steps` has the prior of Σ.
"""
