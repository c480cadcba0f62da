"""What happens: rolling stock, track, motion, signalling, ATP and the simulator. SI units."""
