"""The elliptic solve of a step. `system` states it; `choice` picks the method."""
