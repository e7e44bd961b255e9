"""How much more likely an event has become, on plain arrays."""
