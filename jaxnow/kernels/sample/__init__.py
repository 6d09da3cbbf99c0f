"""What is done to a sample before it is fitted: scales, lags, gaps and extreme periods.

These kernels run in NumPy, because their shapes follow the data's gaps and they take a few
milliseconds, far less than it would take to compile them.

`scales.is_outlier` is the one test of a single value. Two schemes weigh whole periods instead,
and they differ in what is known of a period: `common_volatility` learns from a VAR's residuals in
complete rows, and `surprises` from whichever series of a ragged panel are out.
"""
