"""The model of a series: level and slope, calendar, covariates, weights and noise."""
