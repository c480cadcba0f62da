"""Line capacity: minimum headways, and the signal positions that minimise them."""
