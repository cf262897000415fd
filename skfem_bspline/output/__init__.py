"""Pictures and files of a spline."""
