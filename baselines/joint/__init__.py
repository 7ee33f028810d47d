"""The `joint` oracle: coefficients and beamformers optimised at once, from several starts.

`groups.py` has the random starts. Some signal models bring more:

- NOMA: every decoding order of up to four SUs is tried briefly, and the best `restarts` are searched. An
  order that follows the gains is that of the final surface.
- Further streams: the schemes that this one contains are solved first, and each private stream starts off.
- Eavesdroppers: in some starts the other streams, and any artificial noise, jam them.
- Rate floors: the objective without them is solved first, which is the end if it keeps every floor, and
  otherwise one more start for up to four SUs.
- Strong signals: the starts have regularised zero-forcing beams, since random ones would drown each other.
  Where the SBS has too few antennas to make the nulls, free beams are tried too, for up to four SUs.

Close to 0 and below, a secrecy rate is replaced by a positive tail, which keeps a logarithm and a slope. With
several surfaces, each antenna stands in both sides' G, with zeros for the elements of the other side.

On an active surface, the turning down of `amplifier_rules.py` is smoothed, with the nu_c taken at f = 1:

    f^-2 = (1 + sum_c (2 nu_c)^(8 p))^(1 / (8 p))

Far from 0, an attenuation is the amplitude's logarithm, so it is scaled like a phase at any gain. A rate does
not depend on which factor whitens the noise. So with e_j the derivative in the signals before whitening,

    dF = -Re sum_j e_j^H dZ (I + Z)^-1 y_j

F is flat at the largest amplitude, at 0, and, where f turns the surface down, in a factor common to all
amplitudes. Between runs of L-BFGS the attenuations are moved away from those points. Above all, an element
near 0 has no gradient in its phase, so the early stages raise each amplitude to at least 0.3 of their mean.

The symbols of docs/algorithms.md in this folder:

- F and its gradient: `smooth_objective`.
- y_j: `received`, from `propagate`. e_j, doubled: `by_received`, which `backpropagate` takes.
- The loads and g: `loads` and `gains` of `Limits`, from `scale_into_limits`.
- p: `exponent`. mu_c and its p-th root: `multipliers` and `weights` of `Model`.
- The other maxima and minima: `soft_sinr` and `soft_goal`. The secrecy rate's tail: `soft_secrecy`.
- L, and L H(v_0): `weights` and `anchored` of `Following`.
- Z_i and nu_c: `noise`, from `couplings`. The amplitudes: `shares`, from `attenuations`.
"""

from .solve import solve_joint

__all__ = ["solve_joint"]
