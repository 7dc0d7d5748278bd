"""The physics that plugs into the step."""
