"""From a model and its data to an estimate: ML, moments, posteriors and samplers."""
