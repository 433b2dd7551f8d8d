"""A lab's file: reading and checking it. Nothing here needs Tango."""
