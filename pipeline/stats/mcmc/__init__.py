"""The sampler behind the delta and joint intervals.

A hospital's log-odds of death in division d are the fitted linear predictor plus `intercept[d] + effect[d]`.
Its effects are N(0, Σ). With the slopes held at their estimates, the data enter only through one curve per
hospital and division, so a sweep costs the same whatever the number of patients.

A sweep has four kinds of update, because each is slow exactly where another is fast:

- `hospital_step` draws all of a hospital's effects at once, however strongly they are correlated;
- `covariance_step` draws Σ and the intercepts given the effects, which mixes when hospitals are large;
- `division_step` moves one row of Σ and carries the effects along, which mixes when they are small;
- `stretch_step` moves all the correlations together, which mixes when hospitals are few.

`prior` has the prior of Σ.
"""
