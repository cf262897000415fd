"""What a computed spline radiates: its power, far field and values beyond a PML."""
