"""The long runs that judge what clients are told by what the simulators did."""
