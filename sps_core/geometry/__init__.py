"""The space of θ: a linear model's layout of it, Θ_c, even points, and what counts as zero."""
