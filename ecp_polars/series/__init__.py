"""One series made ready for a method: missing values, scale, season and dependence."""
