"""Plans, blocks and files for many sites."""
