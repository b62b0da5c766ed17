"""The slow and obvious twin of the table's kernels."""

import numpy as np
from scipy.interpolate import RegularGridInterpolator

from calib.correction.table import LENGTHS


def plain_formula_score(table, score, m, n):
    nodes = np.log(LENGTHS)
    (reported,) = RegularGridInterpolator((nodes, nodes), table.scores)([np.log([m, n]).clip(nodes[0], nodes[-1])])
    knots = table.knot_step * np.arange(len(reported))
    return score + np.interp(score, reported, knots - reported)
