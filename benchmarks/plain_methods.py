"""Textbook beamformers and a plain optimiser, to hold the solvers to. They share no code with them.

Each only proposes coefficients and beamformers, which the environment then pays as it would an agent's.
The beamformers have the form of Björnson, Bengtsson and Ottersten (arXiv 1404.0408),

    w_s along (I + sum_r q_r h_r^H h_r)^-1 sum_r a_rs h_r^H

over the receive antennas r. A large q is zero forcing, and q = 1 / L its regularised form.
"""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np
import torch
from scipy.optimize import minimize
from torch import Tensor

from star_env import Problem

SHARPNESS, PENALTY, MARGIN = 40.0, 20.0, 1.02
"""Of the soft minima and maxima; on a rate below its floor; and how far above that floor it aims."""
Variables = dict[str, Tensor]


class PlainModel:
    """One slot of a scenario, given by its keywords, at and near some (2, N) coefficients."""

    def __init__(self, problem: Problem, keywords: dict[str, Any], coefficients: np.ndarray) -> None:
        self.problem, self.keywords, sizes = problem, keywords, problem.sizes
        self.start, self.n_su, self.n_pu = torch.tensor(coefficients), sizes.n_su, sizes.n_pu
        direct, onward, sides, users = [], [], [], []
        for kind, units_w in (
            ("su", problem.noise_w),
            ("pu", problem.it_limit_w),
            ("eve", problem.eve_noise_w),
        ):
            for index, unit_w in enumerate(() if units_w is None else units_w):
                scale, side = (problem.power_w / unit_w) ** 0.5, getattr(problem, f"{kind}_side")[index]
                direct.append(scale * getattr(problem, f"sbs_{kind}")[index])
                onward.append(scale * getattr(problem, f"ris_{kind}")[index])
                sides += [np.repeat(side, sizes.n_elements // sizes.n_surfaces)] * len(direct[-1])
                users += [len(direct) - 1] * len(direct[-1])
        self.direct, self.onward = torch.tensor(np.vstack(direct)), torch.tensor(np.vstack(onward))
        self.feed, self.reflects = torch.tensor(problem.sbs_ris), torch.tensor(np.array(sides) > 0)
        self.users, self.weights = np.array(users), torch.tensor(problem.su_weight)
        self.pu_rows = torch.tensor(1.0 * (self.users == self.n_su + np.arange(self.n_pu)[:, None]))
        self._list_decodings()

    def _list_decodings(self) -> None:
        """Each user that decodes a stream, with the share of each stream's power that is noise to it."""
        sus, access = list(range(self.n_su)), self.keywords["access"]
        by_user = np.bincount(self.users, self._channels(self.start)[0].abs().square().sum(1).numpy())
        order = np.argsort(by_user[: self.n_su]).tolist()
        decodes = {
            "sdma": [[su] for su in sus],
            "noma": [order[: order.index(su) + 1] for su in sus],
            "rsma": [[self.n_su, su] for su in sus],
        }[access]
        self.n_streams = self.n_su + (access == "rsma")
        self.place = np.array(
            [max(each.index(s) for each in decodes if s in each) for s in range(self.n_streams)]
        )
        listed = [(su, s, each[:place]) for su, each in enumerate(decodes) for place, s in enumerate(each)]
        eves = range(self.n_su + self.n_pu, self.users[-1] + 1)
        listed += [(eve, s, []) for eve in eves for s in range(self.n_streams)]
        widest = np.bincount(self.users).max()
        picks, shares = (
            np.zeros((len(listed), widest, len(self.users))),
            np.ones((len(listed), self.n_streams)),
        )
        self.wants = np.zeros((len(self.users), self.n_streams))
        for d, (user, stream, removed) in enumerate(listed):
            rows = np.flatnonzero(self.users == user)
            picks[d, range(len(rows)), rows] = 1.0
            shares[d, removed], shares[d, stream] = self.keywords.get("sic_residual", 0.0), 0.0
            self.wants[rows[0], stream] = user < self.n_su
        self.picks, self.shares = torch.tensor(picks + 0j), torch.tensor(shares)[:, None]
        decoders, self.streams = np.array([each[:2] for each in listed]).T
        tries = self.streams == np.arange(self.n_streams)[:, None]
        self.barred = [torch.tensor(1e3 * ~(tries & (is_su == (decoders < self.n_su)))) for is_su in (1, 0)]

    def _channels(self, v: Tensor) -> tuple[Tensor, Tensor]:
        """H, and the channels from the elements' inputs."""
        through = self.onward * torch.where(self.reflects, v[1], v[0])
        return self.direct + through @ self.feed, through

    def _coefficients(self, x: Variables) -> Tensor:
        """The start with its phases turned, and its energy split anew, as far as the surface allows."""
        if "turn" not in x:
            return self.start
        name, sizes = self.keywords["surface"], self.start.abs()
        if name in ("independent", "coupled"):
            angle = torch.atan2(sizes[1], sizes[0]) + x["split"]
            sizes = sizes.norm(dim=0) * torch.stack([angle.cos(), angle.sin()])
        return sizes * torch.exp(
            1j * (self.start.angle() + (x["turn"][:1] if "coupled" in name else x["turn"]))
        )

    def _beams(self, x: Variables, v: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        """[M, S] beams within the limits, what they deliver, and what an active surface's noise does."""
        h, through = self._channels(v)
        aims = torch.tensor(self.wants) * (1.0 + torch.view_as_complex(x["aims"]))
        gram = h @ h.mH
        w = h.mH @ torch.linalg.solve(gram + torch.diag((-x["q"]).exp() + 1e-12 * gram.diagonal().real), aims)
        w = w / (w.norm(dim=0) + 1e-150) * x["powers"].exp()
        loads = [w.abs().square().sum()[None], self.pu_rows @ (h @ w).abs().square().sum(1)]
        noise = through[:, :0]
        if "amplifier_gain_db" in self.keywords:
            noise_w, limit_w = (
                10 ** (self.keywords[f"surface_{x}_dbm"] / 10 - 3) for x in ("noise", "power")
            )
            noise = through * (noise_w / self.problem.power_w) ** 0.5
            output = v.abs().square().sum(0) @ (self.feed @ w).abs().square().sum(1)
            loads.append(output[None] * self.problem.power_w / limit_w)
        log_load = torch.logsumexp(SHARPNESS * (torch.cat(loads) + 1e-300).log(), 0) / SHARPNESS
        w = w * (-0.5 * log_load - x["back_off"].square()).exp()
        return w, h @ w, noise

    def _value(self, x: Variables) -> Tensor:
        """The objective, with its minima and floors made smooth."""
        w, received, noise = self._beams(x, self._coefficients(x))
        y = self.picks @ received
        covariance = torch.eye(y.shape[1]) + (y * self.shares) @ y.mH
        if noise.numel():
            covariance = covariance + self.picks @ (noise @ noise.mH) @ self.picks.mT
        own = y[range(len(y)), :, self.streams]
        decoded = torch.log1p((own.conj() * torch.linalg.solve(covariance, own)).real.sum(1)) / math.log(2)
        sharp = SHARPNESS / decoded.detach().max().clamp(1e-9, 1.0)
        rates = -torch.logsumexp(-sharp * (decoded + self.barred[0]), 1) / sharp
        if self.problem.sizes.n_eve:
            rates = rates - torch.logsumexp(sharp * (decoded - self.barred[1]), 1) / sharp
        rates = rates[: self.n_su] + rates[self.n_su :].sum() * x["claims"].softmax(0)
        name, total = self.keywords["objective"], self.weights @ rates
        power_w = w.abs().square().sum() * self.problem.power_w
        if name == "min_rate":
            return -torch.logsumexp(-sharp * rates / self.weights, 0) / sharp
        if name == "proportional_fair":
            return self.weights @ torch.nn.functional.softplus(sharp * rates).clamp(min=1e-300).log()
        if name.endswith("qos") or name == "min_power":
            floor = MARGIN * self.keywords["rate_floor"]
            short = PENALTY * torch.nn.functional.softplus(1.0 - rates / floor, 5 * SHARPNESS).sum()
            if name == "min_power":
                return -power_w.log() - short
            total = total - floor * short
        return total / (2.0 * power_w + 0.5) if name.startswith("energy_efficiency") else total

    def _first(self, q: float, decay: float = 0.3) -> Variables:
        """Equal powers, but `decay` times the amplitude for each stream that is decoded before."""
        rows = len(self.users)
        arrays = {
            "q": np.full(rows, math.log(q)),
            "aims": np.zeros((rows, self.n_streams, 2)),
            "powers": self.place * math.log(decay),
            "claims": np.zeros(self.n_su),
            "back_off": np.array(0.03),
        }
        return {name: torch.tensor(each) for name, each in arrays.items()}

    def _proposal(self, x: Variables) -> tuple[np.ndarray, np.ndarray]:
        v = self._coefficients(x)
        return v.numpy(), self._beams(x, v)[0].numpy() * self.problem.power_w**0.5

    def zero_forcing(self) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """Plain and regularised. Superposed streams get several splits of the power."""
        for q in (1e9, 1.0 / self.n_su):
            for decay in (0.05, 0.3, 1.0) if self.place.any() else (1.0,):
                yield self._proposal(self._first(q, decay))

    def optimised(self, evaluations: int, with_surface: bool) -> tuple[np.ndarray, np.ndarray]:
        """One run of SciPy's L-BFGS, from regularised zero forcing."""
        first = self._first(1.0 / self.n_su)
        if with_surface:
            first |= {"turn": torch.zeros(self.start.shape), "split": torch.zeros(self.start.shape[1])}
        lengths = [each.numel() for each in first.values()]

        def named(flat: Tensor) -> Variables:
            parts = zip(first.items(), flat.clamp(-60.0, 60.0).split(lengths), strict=True)
            return {name: part.reshape(like.shape).clone() for (name, like), part in parts}

        def loss(point: np.ndarray) -> tuple[float, np.ndarray]:
            flat = torch.tensor(point, requires_grad=True)
            try:
                value = -self._value(named(flat))
            except torch.linalg.LinAlgError:
                return math.inf, 0.0 * point
            return value.item(), torch.autograd.grad(value, flat)[0].nan_to_num().numpy()

        start = np.concatenate([each.numpy().ravel() for each in first.values()])
        found = minimize(loss, start, jac=True, method="L-BFGS-B", options={"maxfun": evaluations}).x
        return self._proposal(named(torch.tensor(found)))
