"""What the command line does with an instrument, and the systems that it starts."""
