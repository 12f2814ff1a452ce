"""A broadcast link monitor. docs/architecture.md is the map of the code."""
