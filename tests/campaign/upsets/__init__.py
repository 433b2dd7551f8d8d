"""What goes wrong between a server and its clients, while the serial line is good."""
