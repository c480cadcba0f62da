"""The controller `mpc` is rebuilt here from the manual alone, to test that the manual is whole.

It covers one rigid train without a timetable, under basic ATP with its default keys, whose brakes
are stated as a deceleration. It leaves out odometry errors, adhesion, wind, tunnels, the
changeover, notches on one side only, the small allowances for uneven gradients, and an age of the
speed that is not told.
"""
