"""The weights of each level: reading, scaling and splitting them. Private."""
