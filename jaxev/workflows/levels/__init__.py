"""Return levels at a site and on a grid, which several workflows are built on."""
