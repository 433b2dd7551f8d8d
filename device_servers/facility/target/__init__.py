"""One instrument for the command line, reached through Tango or directly on its port."""
