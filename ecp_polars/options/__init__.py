"""Building, checking and documenting options. Each layer declares the options that it uses."""
