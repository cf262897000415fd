"""What solves many times: to a tolerance, across a spectrum, or for resonances."""
