"""From a model and a sample to an estimate: one file a method."""
