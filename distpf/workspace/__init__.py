"""What the step and its parts work on: the time levels of the fields, and the room that they share."""
