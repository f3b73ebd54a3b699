"""The columns of any kind of data frame, and the rows that a subset chooses. Private."""
