"""Speed beside peers, and the calibration of error bars. Run with `make bench` and `make calibrate`."""
