"""Networks for the tests, and their physics written out pair by pair, with no code of the package's."""

import itertools

import gymnasium as gym
import numpy as np

from star_env.network import Link, Network, Node, Panel, Stream


def watts(dbm):
    return 10 ** (dbm / 10 - 3)


def started(network, seed=0, **keywords):
    env = gym.make("StarNet-v0", network=network, **keywords).unwrapped
    env.reset(seed=seed)
    return env


def uplink(**changes):
    nodes = {
        "bs": Node((0, 0, 10), antennas=4),
        "a": Node((5, 55, 0), power_dbm=20),
        "b": Node((-5, 45, 0), power_dbm=20),
        "pu": Node((20, 40, 0), limit_dbm=-80),
    }
    panels = {"ris": Panel((0, 50, 5), n_elements=8, surface="coupled")}
    return Network(
        **{"nodes": nodes, "panels": panels, "streams": [Stream("a", "bs"), Stream("b", "bs")]} | changes
    )


def downlink(panel=None, **changes):
    """One that the compiled solvers cover, with users of unequal sizes and two streams for one of them."""
    nodes = {
        "a": Node(lambda rng: (rng.uniform(-5, 5), 35, 0), antennas=2),
        "bs": Node((0, 0, 0), antennas=3, power_dbm=20),
        "b": Node((4, 25, 0)),
        "pu": Node((-8, 33, 0), limit_dbm=-80),
    }
    streams = [Stream("bs", "a"), Stream("bs", "b", weight=2), Stream("bs", "a")]
    panels = {"ris": Panel((0, 30, 0), **{"n_elements": 6} | (panel or {}))}
    return Network(**{"nodes": nodes, "panels": panels, "streams": streams} | changes)


def everything(**changes):
    """Every feature at once, with each of them strong enough to matter."""
    nodes = {
        "bs": Node((0, 0, 5), antennas=3, power_dbm=20, noise_dbm=-85),
        "a": Node(lambda rng: (rng.uniform(-5, 5), 24, 0), antennas=2, power_dbm=0),
        "b": Node((6, 14, 0), noise_dbm=-88),
        "pu": Node((-9, 12, 0), antennas=2, limit_dbm=-75),
        "eve": Node((25, 30, 0), antennas=2, eavesdrops=True, noise_dbm=-65),
        "jammer": Node((-14, 28, 0), antennas=2, power_dbm=-5, jams=True),
        "target": Node((2, 30, 9)),
    }
    panels = {
        "star": Panel(
            (0, 20, 2), shape=(2, 2), amplifier_gain_db=15, surface_noise_dbm=-62, surface_power_dbm=-15
        ),
        "wall": Panel((10, 10, 2), 6, normal=(1, 0, 0), group_size=3),
    }
    streams = [Stream("bs", ["a", "b"]), Stream("bs", "b", 2, [0, 2]), Stream("a", "bs"), Stream("bs", None)]
    given = {
        "n_subcarriers": 3,
        "sic_residual": 0.05,
        "decodes": {"a": [1, 0]},
        "links": {("*", "*"): Link(taps=2)},
    }
    return Network(**{"nodes": nodes, "panels": panels, "streams": streams} | given | changes)


def by_hand(problem, coefficients, beamformers):
    """The streams' rates, what each node receives of streams and amplifiers, and active panels' outputs."""
    network, links, at = problem.network, problem.channels, problem.positions
    nodes, streams, count = network.nodes, network.streams, network.n_subcarriers
    transmitters = {stream.sender for stream in streams} | {name for name in nodes if nodes[name].jams}

    def in_front(panel, node):
        return np.dot(at[node] - at[panel], network.panels[panel].normal) >= 0

    def theta(panel, reflects):
        if network.panels[panel].group_size is None:
            return np.diag(coefficients[panel][int(reflects)])
        blocks = coefficients[panel]
        return reflects * np.einsum("gij,gh->gihj", blocks, np.eye(len(blocks))).reshape(
            [blocks[..., 0].size] * 2
        )

    def channel(t, r, c):
        h = np.zeros((nodes[r].antennas, nodes[t].antennas), complex)
        if t != r:
            h += links[t, r][c] if (t, r) in links else 0
            for p in (p for p in network.panels if (t, p) in links and (p, r) in links):
                h += links[p, r][c] @ theta(p, in_front(p, t) == in_front(p, r)) @ links[t, p][c]
        return h

    active = {name: panel for name, panel in network.panels.items() if panel.amplifier_gain_db is not None}
    faces = {name: {in_front(name, t) for t in transmitters} for name in active}

    def amplified(r, c):
        total = np.zeros((nodes[r].antennas,) * 2, complex)
        for p, panel in active.items():
            for face in faces[p]:
                path = links[p, r][c] @ theta(p, face == in_front(p, r))
                total += watts(panel.surface_noise_dbm) / count * path @ path.conj().T
        return total

    def signal(r, s, c):
        y = channel(streams[s].sender, r, c) @ beamformers[s][c]
        return np.outer(y, y.conj())

    def rate(r, s, removed):
        total = 0.0
        for c in range(count):
            noise = watts(nodes[r].noise_dbm) / count * np.eye(nodes[r].antennas) + amplified(r, c)
            for name, node in nodes.items():
                if node.jams:
                    h = channel(name, r, c)
                    noise += watts(node.power_dbm) / count / node.antennas * h @ h.conj().T
            for j in set(range(len(streams))) - {s}:
                noise += (network.sic_residual if j in removed else 1.0) * signal(r, j, c)
            total += np.log2((np.linalg.det(noise + signal(r, s, c)) / np.linalg.det(noise)).real)
        return total / count

    orders = {r: [s for s, x in enumerate(streams) if r in x.receivers] for r in nodes} | (
        network.decodes or {}
    )
    rates = np.zeros(len(streams))
    for s in (s for s, stream in enumerate(streams) if stream.receivers):
        lowest = min(rate(r, s, order[: order.index(s)]) for r, order in orders.items() if s in order)
        rates[s] = max(lowest - max((rate(r, s, ()) for r in nodes if nodes[r].eavesdrops), default=0.0), 0.0)
    cases = list(itertools.product(range(len(streams)), range(count)))
    received = {
        r: np.trace(sum(signal(r, s, c) for s, c in cases) + sum(amplified(r, c) for c in range(count))).real
        for r in nodes
        if any(end == r for _, end in links)
    }
    outputs = {}
    for p, panel in active.items():
        incident = sum(abs(links[streams[s].sender, p][c] @ beamformers[s][c]) ** 2 for s, c in cases)
        outputs[p] = (abs(coefficients[p]) ** 2).sum(0) @ (
            incident + len(faces[p]) * watts(panel.surface_noise_dbm)
        )
    return rates, received, outputs
