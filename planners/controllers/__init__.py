"""The built-in controllers: thin compositions. It may import all of `planners`."""
