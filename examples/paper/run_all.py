"""Run every experiment of Kapita and Lai. The figures go to ./paper_figures.

With --quick, each runs its cheapest part only.
"""

import importlib

import matplotlib.pyplot as plt
from common import QUICK

EXPERIMENTS = [
    "pml_strength_and_width",
    "disk_h_version",
    "disk_p_version",
    "disk_high_frequency",
    "disk_large_box",
    "square_linear_elements",
    "square_p_version",
    "variable_medium",
    "trapping_obstacle",
    "elliptic_amphitheatre",
]

if __name__ == "__main__":
    for name in EXPERIMENTS:
        importlib.import_module(name).main(quick=QUICK)
        plt.close("all")
