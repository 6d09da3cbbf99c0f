"""Models whose level or coefficients drift: `uc`, `tvp_ar` and `dlm`."""
