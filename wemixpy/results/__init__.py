"""The fit and the views of it. Private."""
