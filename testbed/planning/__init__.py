"""Site and size units, then prove the plan in operation."""
