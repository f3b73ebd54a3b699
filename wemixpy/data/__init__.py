"""From the user's frame to a design: rows, nesting, weights and centering. Private."""
