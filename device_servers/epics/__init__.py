"""The EPICS front end. `plan` and `state` work without softioc, which is an optional extra."""
