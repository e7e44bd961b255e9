"""Borrowing strength across sites, as a second stage over the estimates of single sites.

`field.SmoothField` smooths a map, and is the place to start reading. It draws on these modules:

- `links`: the parameters as the fields that are smoothed.
- `errors`: the bias and covariance of one site's estimate.
- `half_samples`, `dependence`: the correlation between the errors of two sites.
- `places`, `waterways`, `patches`: positions, distances round land, and the division of the map.
- `prior`, `kriging`, `block_cholesky`: a field's Gaussian process, and the algebra of one patch.
- `predictive`: the levels that allow for the error of the fields.

`draws` and `validation` work on a smoothed map. `regions` is a separate method, by L-moments.
"""
