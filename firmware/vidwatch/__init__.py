"""A broadcast link monitor. docs/developers/architecture.md is the map of the code."""
