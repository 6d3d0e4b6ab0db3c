"""The flow through a part, between its ports."""
