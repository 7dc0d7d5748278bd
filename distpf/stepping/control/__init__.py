"""Whether to keep a step, and how long to make the next: the criteria, the audit and the alarms."""
