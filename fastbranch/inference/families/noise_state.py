"""Where the noise that wells share stands, given a screen's residuals, and how it goes on.

Much of what a fit calls the noise of an arm or of the plate is a shape that the model lacks, and
would come again. So a prediction starts from it. All of it is Gaussian: with C the covariance of a
future log count with the screen's values, Σ theirs and r their residuals, the noise there has the
mean C Σ⁻¹ r, and its variance falls by C Σ⁻¹ Cᵀ.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from fastbranch.data.arms import Arm
from fastbranch.inference.families.log_layout import LogLayout
from fastbranch.kernels.tables import Floats
from fastbranch.model import noise
from fastbranch.model.channels import BETWEEN_PLATES, COUNTS


class NoiseState:
    """For a layout, the variance of each term, and the `curves` [draws, arms, nodes] of a model."""

    def __init__(
        self, layout: LogLayout, variance_of: Callable[[noise.Term], float], curves: Floats
    ) -> None:
        data = layout.data
        self._arms, self._nodes, self._variance_of = layout.arms, data.times, variance_of
        used = np.arange(data.values.shape[1]) < data.sizes[:, None]  # [arms, values]
        self._arm_of_value = np.nonzero(used)[0]
        self._weights = data.weights[used][:, : len(data.times)]

        own = [variance_of(term) for term in COUNTS.at_level("well", "dose")]
        blocks = np.einsum("k,dkij->dij", own, data.own_noise)
        arm, place = np.nonzero(used)
        covariance = blocks[arm[:, None], place[:, None], place] * (arm[:, None] == arm)
        of_plate = np.tensordot(
            [variance_of(t) for t in COUNTS.at_level("plate")], data.plate_noise, 1
        )
        covariance += data.weights[used] @ of_plate @ data.weights[used].T
        if len(data.by_plate):
            covariance += variance_of(BETWEEN_PLATES) * data.by_plate[used] @ data.by_plate[used].T
        self._inverse = np.linalg.inv(covariance)
        expected = np.einsum("vn,xvn->xv", self._weights, curves[:, self._arm_of_value])
        self._pull = self._inverse @ (data.values[used] - expected).T

    def carried_on(self, arm: Arm, times: Floats) -> tuple[Floats, Floats]:
        """The mean [draws, T] and the variance [T] of that noise, in an arm on a new plate."""
        is_own = self._arm_of_value == (self._arms.index(arm) if arm in self._arms else -1)
        shared_with = {"plate": True, "dose": is_own, "plates": False}
        variance, links = np.zeros(len(times)), np.zeros((len(times), len(is_own)))
        for term in (*COUNTS.at_level("dose", "plate"), BETWEEN_PLATES):
            if not noise.is_white(term):  # which is an error of counting, and not of growth
                size = self._variance_of(term)
                variance += size * noise.between(term, times, times)
                with_nodes = noise.between(term, times[:, None], self._nodes)
                links += size * with_nodes @ self._weights.T * shared_with[term.level]
        explained = np.einsum("tv,vt->t", links, self._inverse @ links.T)
        return (links @ self._pull).T, (variance - explained).clip(0)
