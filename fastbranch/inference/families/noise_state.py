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
from fastbranch.kernels.tables import NODES, Floats
from fastbranch.model import noise
from fastbranch.model.channels import BETWEEN_PLATES, COUNTS


class NoiseState:
    """For a layout, the variance of each term, and the `curves` [draws, arms, nodes] of a model."""

    def __init__(
        self, layout: LogLayout, variance_of: Callable[[noise.Term], float], curves: Floats
    ) -> None:
        data = layout.data
        self._arms, self._nodes, self._variance_of = layout.arms, data.times, variance_of
        self._weights = data.weights[..., : len(data.times)]  # [arms, values, nodes]

        # Σ is a block for each arm plus Z S Zᵀ, for what arms share. Woodbury's identity then
        # solves with it at a cost that is linear in the arms.
        own = [variance_of(term) for term in COUNTS.at_level("well", "dose")]
        is_unused = np.arange(NODES) >= data.sizes[:, None]
        blocks = np.einsum("k,dkij->dij", own, data.own_noise) + is_unused[:, None] * np.eye(NODES)
        self._of_blocks = np.linalg.inv(blocks)
        of_plate = [variance_of(term) for term in COUNTS.at_level("plate")]
        shared = np.zeros((2 * NODES, 2 * NODES))
        shared[:NODES, :NODES] = np.tensordot(of_plate, data.plate_noise, 1)
        shared[NODES:, NODES:] = variance_of(BETWEEN_PLATES) * np.eye(NODES)
        by_plate = data.by_plate if len(data.by_plate) else 0 * data.weights
        z = np.concatenate([data.weights, by_plate], axis=2)
        self._solved = (self._of_blocks @ z).reshape(-1, 2 * NODES)
        overlap = z.reshape(-1, 2 * NODES).T @ self._solved
        self._middle = np.linalg.solve(np.eye(2 * NODES) + shared @ overlap, shared)

        expected = np.einsum("dvn,xdn->dvx", self._weights, curves)
        self._pull = self._solve(data.values[..., None] - expected)

    def _solve(self, columns: Floats) -> Floats:
        """Σ⁻¹ X, for the columns X [arms, values, n]."""
        shared = self._middle @ (self._solved.T @ columns.reshape(len(self._solved), -1))
        return np.asarray(
            self._of_blocks @ columns - (self._solved @ shared).reshape(columns.shape)
        )

    def carried_on(self, arm: Arm, times: Floats) -> tuple[Floats, Floats]:
        """The mean [draws, T] and the variance [T] of that noise, in an arm on a new plate."""
        is_own = np.array([own == arm for own in self._arms])[:, None, None]
        shared_with: dict[str, np.ndarray | bool] = {"plate": True, "dose": is_own, "plates": False}
        variance, links = np.zeros(len(times)), np.zeros((len(self._arms), NODES, len(times)))
        for term in (*COUNTS.at_level("dose", "plate"), BETWEEN_PLATES):
            if not noise.is_white(term):  # which is an error of counting, and not of growth
                size = self._variance_of(term)
                variance += size * noise.between(term, times, times)
                with_nodes = noise.between(term, self._nodes[:, None], times)
                links += size * self._weights @ with_nodes * shared_with[term.level]
        explained = np.einsum("dvt,dvt->t", links, self._solve(links))
        return np.tensordot(self._pull, links, ((0, 1), (0, 1))), (variance - explained).clip(0)
