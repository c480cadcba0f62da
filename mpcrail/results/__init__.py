"""The result, its files, plots and report. It may import `assembly` and below."""
