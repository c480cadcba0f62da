"""Reading files: decoding, the formats of other projects, and scenarios."""
