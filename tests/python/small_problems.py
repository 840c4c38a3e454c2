"""Seeded problems that are small enough to state with explicit matrices, in double precision."""

import numpy as np
from scipy import sparse

import installed  # noqa: F401

# isort: split
import tomostep

DOSE = 400
STEPS = [(0, 0, 1), (0, 1, 0), (1, 0, 0), (0, 1, 1), (0, 1, -1)]


class SmallProblem:
    """Blocks of 0, 0.08 and 0.2, under a random geometry, likelihood, support and prior.

    An `orbit` holds the options of a scanner whose rays cross slices, and turns by `degrees`.
    """

    def __init__(self, seed, orbit=None, degrees=360):
        rng = np.random.default_rng(seed)
        slices = [1, 5, 2, 1][seed % 4]
        size = int(rng.integers(8, 12) if slices > 1 else rng.integers(12, 21))
        self.shape, self.channels = (slices, size, size), size + 5
        self.angles = np.sort(rng.uniform(0, 2 * np.pi, rng.integers(14, 30)))
        self.layout = {"size": size, "center": (self.channels - 1) / 2 + rng.uniform(-1, 1)}
        self.layout |= {"support": str(rng.choice(["circle", "square"]))}
        if orbit:
            self.angles *= degrees / 360
            self.layout |= {"slices": slices, **orbit}
        elif beam := [None, "fan-flat", "fan-curved"][seed % 3]:
            distances = {"source_distance": 3 * size, "detector_distance": 5 * size}
            self.layout |= {"geometry": beam, "channel_size": 5 / 3, **distances}
        self.options = {
            "likelihood": str(rng.choice(["quadratic", "poisson"])),
            "neighbors": int(rng.choice([4, 8])),
            "slice_weight": float(rng.choice([0, 0.4, 1, 1])),
            "positivity": bool(rng.random() < 0.6),
            "proximal_weight": float(rng.choice([0, 0, 300])),
            "beta": float(10 ** rng.uniform(1, 2)),
            "threads": int(rng.integers(1, 4)),
        }
        self.floor = 0 if self.options["positivity"] else -np.inf
        axis = np.arange(size) - (size - 1) / 2
        radius = size / 2 if self.layout["support"] == "circle" else np.inf
        self.inside = np.tile(np.hypot(axis, axis[:, None]).ravel() <= radius, slices)
        blocks = rng.choice([0, 0.08, 0.2], (3, 5, 5)).repeat(2, 0).repeat(4, 1).repeat(4, 2)
        self.truth = blocks[:slices, :size, :size].ravel() * self.inside
        self.anchor = rng.uniform(0, 0.2, self.truth.size).astype("f4") * self.inside
        self.pairs = self._pairs()
        self.matrix = self._whole_matrix() if orbit else self._matrix()
        self.counts = np.maximum(rng.poisson(DOSE * np.exp(-self.matrix @ self.truth)), 1)

    def session(self, **options):
        counts = self.counts.reshape(self.shape[0], len(self.angles), -1).swapaxes(0, 1)
        session = self._session(counts, self.shape[0], **self.options | {"tolerance": 0} | options)
        if self.options["proximal_weight"]:
            session.set_proximal_image(self.anchor.reshape(self.shape))
            session.reset(keep_image=True)
        return session

    def cost(self, image, rho):
        image, (first, second, weights) = np.asarray(image, float).ravel(), self.pairs
        prior = self.options["beta"] * weights @ rho(image[first] - image[second])
        tether = self.options["proximal_weight"] / 2 * np.sum((image - self.anchor) ** 2)
        return self._misfit(self.matrix @ image)[0] + prior + tether

    def minimize(self, exponent, rounds=1000):
        """ADMM, on the differences and on a copy of the image that keeps the constraints."""
        (first, second, weights), matrix = self.pairs, self.matrix[:, self.inside]
        pick = sparse.identity(self.inside.size, format="csr")[:, self.inside]
        split = sparse.vstack([pick[first] - pick[second], pick[self.inside]]).tocsr()
        back, anchor, tether = (
            matrix.T.tocsr(),
            self.anchor[self.inside],
            self.options["proximal_weight"],
        )
        strength, stiffness = self.options["beta"] * weights, 100 * self.options["beta"]
        # Twice the counts bound the Poisson curvature near the optimum.
        slack = 2 if self.options["likelihood"] == "poisson" else 1
        hessian = (
            slack * back @ sparse.diags(self.counts.astype(float)) @ matrix
            + stiffness * split.T @ split
        )
        inverse = np.linalg.inv(hessian.toarray() + tether * np.eye(len(anchor)))
        x, gather = self.truth[self.inside], split.T.tocsr()
        copy, dual = split @ x, np.zeros(split.shape[0])
        for _ in range(rounds):
            slope = back @ self._misfit(matrix @ x)[1] + tether * (x - anchor)
            x = x - inverse @ (slope + stiffness * (gather @ (split @ x - copy + dual)))
            dual += split @ x
            shrunk = shrink(dual[: len(first)], strength / stiffness, exponent)
            copy = np.r_[shrunk, np.maximum(dual[len(first) :], self.floor)]
            dual -= copy
        return pick @ np.maximum(x, self.floor)

    def _misfit(self, lines):
        counts, measured = self.counts, np.log(DOSE / self.counts)
        if self.options["likelihood"] == "poisson":
            mean = DOSE * np.exp(-lines)
            return np.sum(mean - counts + counts * (lines - measured)), counts - mean
        return np.sum(counts * (lines - measured) ** 2) / 2, counts * (lines - measured)

    def _session(self, counts, slices, **options):
        data = tomostep.Data(gain=1)
        data.set_frames("counts", counts.astype("f4"))
        data.set_frames("flats", np.full((1, slices, self.channels), DOSE, "f4"))
        geometry = tomostep.Geometry(self.angles, (slices, self.channels), **self.layout)
        session = tomostep.Session(geometry, data, **options)
        session.prepare()
        return session

    def _matrix(self):
        """The library's own A, which other tests check: one pixel in each slice, projected."""
        pixels = self.shape[1] ** 2
        blank = np.full((len(self.angles), pixels, self.channels), DOSE)
        session = self._session(blank, pixels, solver="icd", init="zero", threads=1)
        columns = session.project(np.eye(pixels).reshape(session.shape)).swapaxes(1, 2)
        return sparse.block_diag(
            [sparse.csr_matrix(columns.reshape(-1, pixels))] * self.shape[0], "csr", float
        )

    def _whole_matrix(self):
        """The same, one voxel at a time."""
        blank = np.full((len(self.angles), self.shape[0], self.channels), DOSE)
        session = self._session(blank, self.shape[0], solver="icd", init="zero", threads=1)
        voxels = np.eye(self.truth.size).reshape(-1, *self.shape)
        columns = [session.project(voxel).swapaxes(0, 1).ravel() for voxel in voxels]
        return sparse.csr_matrix(np.transpose(columns), dtype=float)

    def _pairs(self):
        corner = 0.5**0.5 if self.options["neighbors"] == 8 else 0
        places, found = np.indices(self.shape).reshape(3, -1).T, []
        for step, weight in zip(
            STEPS, [1, 1, self.options["slice_weight"], corner, corner], strict=True
        ):
            others = places + step
            kept = ((others >= 0) & (others < self.shape)).all(axis=1) & (weight > 0)
            second = np.ravel_multi_index(others[kept].T, self.shape)
            found.append((np.flatnonzero(kept), second, np.full(kept.sum(), float(weight))))
        return [np.concatenate(part) for part in zip(*found, strict=True)]


def shrink(values, strength, exponent):
    """The minimum over d of strength |d|^exponent + (d - values)^2 / 2."""
    size = np.abs(values) + 1e-300
    if exponent == 1:
        return np.sign(values) * np.maximum(size - strength, 0)
    # Newton's method on the logarithm of d, in which the equation is convex, from above.
    log = np.minimum(np.log(size), np.log(size / (strength * exponent)) / (exponent - 1))
    for _ in range(5):
        d, pull = np.exp(log), strength * exponent * np.exp((exponent - 1) * log)
        log -= (d + pull - size) / (d + (exponent - 1) * pull)
    return np.sign(values) * np.exp(log)


def stepped_in_pieces(session):
    """Runs to the end in the shortest steps there are, reading the labels after each."""
    steps = 0
    while session.step(1e-9) in (tomostep.Status.TIME_UP, tomostep.Status.RUNNING):
        session.labels()
        steps += 1
    assert steps > 3 * session.report.iterations
    return session.image()
