"""What ties a slot to the next. Each part has its state, observation and action in `star_env.ledgers`."""

from ..part import MAX_CSI_DELAY, NOT_NEGATIVE, SHARE, Part, When, keyword


class ItBudget(Part):
    """Limits that hold on average over the episode."""

    it_window: str = keyword(
        "slot", "window of the IT limits: they hold on average over it", ("slot", "episode")
    )
    it_peak_db: float = keyword(
        12.0, "peak over the interference limit: allowed in a single slot", (0.0, 60.0)
    )

    switch = When(it_window="episode")
    refuses = (
        When("a budget is never overdrawn, and a cost would let it be", constraint="cost"),
        When("each PU gets a budget, and there are no PUs", n_pu=0),
    )


class Packets(Part):
    """Queues of packets with deadlines."""

    traffic: str = keyword("full", "traffic: the SUs always have data, or get packets", ("full", "packets"))
    packet_size: float = keyword(
        8.0, "packet size (bit/Hz): the rate that sends a packet in one slot", (1e-6, 1e6)
    )
    arrival_probability: float = keyword(0.12, "arrival probability: for each SU in each slot", SHARE)
    deadline_slots: int = keyword(6, "deadline: a packet expires after so many slots", (1, MAX_CSI_DELAY))

    switch = When(traffic="packets")
    refuses = (
        When("the reward is the packets completed, so it takes no objective", objective=...),
        When("the SBS sets the beamformers by the agent's priorities", control="joint"),
    )


class PuActivity(Part):
    """PUs that come and go as Markov chains, and are sensed with errors."""

    pu_activity: str = keyword("always", "activity of the primary users", ("always", "markov"))
    pu_stay_probability: float = keyword(0.95, "probability that a primary user keeps its state", SHARE)
    detection_probability: float = keyword(0.8, "detection probability: for a PU that is on", SHARE)
    false_alarm_probability: float = keyword(0.2, "false alarm probability: for a PU that is off", SHARE)
    collision_cost: float = keyword(5.0, "cost of a collision: such a slot pays minus this", NOT_NEGATIVE)

    switch = When(pu_activity="markov")
    refuses = (
        When("there are no PUs to turn on and off", n_pu=0),
        When("a collision breaks a limit in one slot, and a budget holds on average", it_window="episode"),
        When("collisions are paid for in the reward, and lifted limits leave no cost", constraint="cost"),
    )
