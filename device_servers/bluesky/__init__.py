"""Bluesky devices, in the optional extra `bluesky`. Import them from `tango` or `epics` here."""
