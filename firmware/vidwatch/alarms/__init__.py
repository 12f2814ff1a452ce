"""Events in, alarm states out."""
