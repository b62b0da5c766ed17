"""Small results that need no simulation."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from calib.correction.result import Correction, Curve
from calib.parameters import Parameters
from calib.scoring.matrix import Gaps, Matrix
from calib.scoring.system import ScoringSystem

FIXTURES = Path(__file__).with_name("fixtures")


def dna(factor=1, name="dna", gaps=(2, 2), reward=1, penalty=-3):
    scores = factor * np.where(np.eye(4, dtype=bool), reward, penalty)
    gaps = gaps and Gaps(factor * gaps[0], factor * gaps[1])
    return ScoringSystem(Matrix(name, "ACGT", scores), gaps, dict.fromkeys("ACGT", 0.25), "uniform")


def a_set(**changes):
    values = {"lambda_": 1.37, "lambda_se": 0.005, "K": 0.7, "K_se": 0.01, "alpha": 1.1, "beta": -0.5}
    variances = {"length_variance": 0.2, "length_covariance": 0.25}
    about = {"method": "island", "seed": 1, "cells": 10**12, "seconds": 0.5, "created": "2025-01-02T03:04:05+00:00"}
    return replace(Parameters(system=dna(), **values, **variances, **about), **changes)


def a_correction(**changes):
    curve = Curve(10, 320, np.array([5.5, 6.5, 7.25]), np.array([0.04, 0.04, 0.05]))
    about = {"set_key": a_set().key, "model": "off", "model_key": "off/nucleotide/1", "depth": 12, "seed": 1}
    run = {"cells": 10**9, "seconds": 0.5, "created": "2025-01-02T03:04:05+00:00"}
    return replace(Correction(system=dna(), curves=(curve,), **about, **run), **changes)
