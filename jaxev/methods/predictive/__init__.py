"""The predictive level of any estimate, and priors that are learnt from a network."""
