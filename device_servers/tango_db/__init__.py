"""Our devices in a Tango database: registering, exporting and surveying them."""
