"""From arrays in order of time to extremes and their exposure, for many sites at once.

Each kernel takes a record in pieces along time, and carries a state from one to the next.
"""
