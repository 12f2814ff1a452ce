"""The flight recorder: what a judge saw around an alarm, and that run through it again."""
