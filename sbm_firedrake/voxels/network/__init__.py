"""A cheap model of the flow, which holds the connections of a scan that is too large to solve."""
