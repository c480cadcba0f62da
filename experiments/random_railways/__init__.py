"""Random railways inside the assumptions of ATP, and an independent check of their runs."""
