"""Questions about two fits or more. Private."""
