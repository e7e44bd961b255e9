"""Speed and memory beside peers, as ratios within one run. All data are simulated unless named."""
