"""From a file's bytes to a scenario's keys. It may import only `fields` and `errors`."""
