"""The public siting problems as tables, and their known optima."""

import math

import numpy as np
import pandas as pd
import scipy.sparse
from scipy.sparse.csgraph import shortest_path
from scipy.spatial.distance import cdist

_EARTH_RADIUS = 6371.0088

# (k, tau, the best possible). The first of each list is from the tests of PySAL's spopt or of
# Sandia's chama. The others are from exhaustive search or branch and bound.
SAN_FRANCISCO_WITHIN_5000 = [(4, 0, 875_247), (4, 1, 713_020), (6, 2, 712_505)]
SAN_FRANCISCO_MEAN = (4, 0, 2982.12686)
NET3 = [(5, 0, 8655.806), (5, 1, 11_637.487), (8, 1, 7658.662), (7, 2, 11_281.758)]
NET3 += [(10, 2, 7959.312)]

# The best known mean distance by population, in km, for each (k, tau).
TOWNS = {
    "de": {(6, 1): 88.9638, (8, 2): 90.7434, (12, 2): 58.1194, (24, 2): 29.3073},
    "fr": {(6, 1): 95.5693, (8, 2): 96.7673, (12, 2): 64.0060, (24, 2): 31.1285},
    "gb": {(6, 1): 54.8478, (8, 2): 56.7780, (12, 2): 38.1216, (24, 2): 20.5256},
}
# The same for Germany at k = 24, after one hazard: a state, or a disc of 100 km around a town.
GERMANY_BY_STATE, GERMANY_BY_DISC = 38.1699, 42.3845
PCB3038_WITHIN_400 = {17: 2468, 20: 2736}  # by k, the best known
# Demand times miles at k = 5, by exhaustive search. By chance, each site fails 5% of the time.
US49 = {0: 502_732.3, 1: 853_385.7, 2: 1_290_449.6}
US49_BY_CHANCE = 576_160.4
DBLP_LEAST_SHARE = {10: 0.0468227, 50: 0.1813372}  # by k, proved by an integer program
NET3_WORST_SCENARIO = 28_290  # at k = 5, by an integer program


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


def towns(data_folder, country):
    return pd.read_csv(data_folder / "sites" / f"towns_{country}.csv", index_col="name")


def tsplib(data_folder, name):
    """The distances between its points, not yet rounded."""
    lines = (data_folder / "sites" / f"{name}.tsp").read_text().splitlines()
    points = np.loadtxt([line for line in lines if line[:1].isdigit()])[:, 1:]
    return cdist(points, points)


def us49(data_folder):
    """Miles between the capitals on a globe of radius 3,956, and their demand."""
    table = pd.read_csv(data_folder / "sites" / "us49.csv")
    points = table[["latitude", "longitude"]].to_numpy()
    return cdist(points, points, haversine) * 3956 / _EARTH_RADIUS, table["demand"].to_numpy()


def dblp(data_folder):
    """A graph of co-authors as an adjacency matrix, and each one's region."""
    edges, regions = (
        np.loadtxt(data_folder / "groups" / f"dblp_{name}.txt", dtype=int, skiprows=1)
        for name in ("edges", "groups")
    )
    n = len(regions)
    arcs = scipy.sparse.csr_array((np.ones(len(edges)), tuple(edges.T)), shape=(n, n))
    return arcs + arcs.T, regions[np.argsort(regions[:, 0]), 1]


def haversine(a, b):
    """Kilometres between two (latitude, longitude), by the textbook's formula."""
    (lat_a, lon_a), (lat_b, lon_b) = np.radians(a), np.radians(b)
    across = math.cos(lat_a) * math.cos(lat_b) * math.sin((lon_b - lon_a) / 2) ** 2
    return 2 * _EARTH_RADIUS * math.asin(math.sqrt(math.sin((lat_b - lat_a) / 2) ** 2 + across))
