"""What happens, in SI units. It imports neither `planners` nor `mpcrail`."""
