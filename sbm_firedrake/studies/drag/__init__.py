"""The resistance of a body, between walls or in unbounded fluid."""
