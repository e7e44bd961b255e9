"""Point estimates by maximum likelihood and by probability-weighted moments."""
