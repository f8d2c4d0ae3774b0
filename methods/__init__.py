"""Methods: one folder for each problem, and what they share."""
