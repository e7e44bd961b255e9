def with_sea_states(work, options):
    return work
