"""The public siting problems as tables, and their known optima."""

import math

import numpy as np
import pandas as pd
import scipy.sparse
from scipy.sparse.csgraph import shortest_path

# (k, tau, the best possible). The first of each list is from the tests of PySAL's spopt or of
# Sandia's chama. The others are from exhaustive search or branch and bound.
SAN_FRANCISCO_WITHIN_5000 = [(4, 0, 875_247), (4, 1, 713_020), (6, 2, 712_505)]
SAN_FRANCISCO_MEAN = (4, 0, 2982.12686)
NET3 = [(5, 0, 8655.806), (5, 1, 11_637.487), (8, 1, 7658.662), (7, 2, 11_281.758)]
NET3_BEST_FOUND = (10, 2, 8250.843)


def san_francisco(data_folder):
    """Road distances in metres from 16 stores to 205 census tracts."""
    return pd.read_csv(data_folder / "sites" / "sf_distances.csv", dtype={"DestinationName": str})


def net3(data_folder):
    """Impacts in a water network. The file's sensor -1 stands for no detection."""
    names = ["scenario", "sensor", "time", "impact"]
    rows = pd.read_csv(data_folder / "sites" / "Net3_ec.impact", sep=" ", skiprows=2, names=names)
    undetected = rows[rows.sensor == -1].set_index("scenario").impact
    return rows[rows.sensor != -1].drop(columns="time"), undetected


def p_median(data_folder, number):
    """An OR-Library problem: its distances and its p."""
    (n, _, p), *edges = np.load(data_folder / "sites" / "pmed.npz")[f"pmed{number}"].tolist()
    lengths = scipy.sparse.dok_array((n, n))
    for a, b, length in edges:  # the last of a repeated edge counts
        lengths[a - 1, b - 1] = lengths[b - 1, a - 1] = length
    return shortest_path(lengths.tocsr()), p


def haversine(a, b):
    """Kilometres between two (latitude, longitude), by the textbook's formula."""
    (lat_a, lon_a), (lat_b, lon_b) = np.radians(a), np.radians(b)
    across = math.cos(lat_a) * math.cos(lat_b) * math.sin((lon_b - lon_a) / 2) ** 2
    return 2 * 6371.0088 * math.asin(math.sqrt(math.sin((lat_b - lat_a) / 2) ** 2 + across))
