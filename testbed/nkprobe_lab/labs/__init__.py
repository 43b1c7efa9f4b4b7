"""The labs. Each is a function from a few parameters to a `spec.Lab`."""
