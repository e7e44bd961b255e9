"""Models whose parameters vary with direction, season or any covariate (Jones et al. 2016)."""
