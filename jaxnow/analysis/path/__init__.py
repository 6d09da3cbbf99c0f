"""The joint distribution of a target's coming periods and its indicators' coming releases.

| module | gives |
|---|---|
| `members` | a model as the weighted sum of the models at its root |
| `gaussian` | one such model's mean and covariance of any cells, and what a release does to them |
| `marginals` | the forecasts' own densities, which the target's draws must have |
| `draws` | those draws |
"""
