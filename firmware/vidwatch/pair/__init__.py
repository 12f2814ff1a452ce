"""ITU-T J.188: two legs of one programme."""
