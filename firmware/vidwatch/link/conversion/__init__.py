"""What a healthy link may do to the picture: change its scan, rate, aspect or colour matrix."""
