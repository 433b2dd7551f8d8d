"""The `serial-tango` command: arguments and printing only."""
