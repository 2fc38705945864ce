"""What the physical world does: the feeder, its units, the weather and the field equipment."""
