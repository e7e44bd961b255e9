"""What a user can ask of a record. Each folder here is one workflow; see `registry`."""
