"""One way to use an instrument: on its port, as a Tango device, or through an IOC."""
