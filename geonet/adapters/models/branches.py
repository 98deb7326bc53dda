"""Transformers as the pi sections of a `NetworkModel`."""

from typing import Any, NamedTuple

import numpy as np

from geonet.arrays import Floats


class Nameplate(NamedTuple):
    """Of two-winding transformers. The last four are shares of the rating."""

    kva: Any
    tail_volts: Any
    head_volts: Any
    impedance: Any
    resistance: Any
    no_load_current: Any = 0.0
    iron_loss: Any = 0.0

    def section(
        self, node_volts: tuple[Floats, Floats], taps: tuple[Any, Any] = (1.0, 1.0)
    ) -> dict[str, Any]:
        """`taps` are the factors on each winding's voltage."""
        tail, head = self.tail_volts * taps[0], self.head_volts * taps[1]
        base = head**2 / (1000 * self.kva)
        return {
            "asset": "transformer",
            "length_m": 0.0,
            "capacity": self.kva,
            "r_ohm": self.resistance * base,
            "x_ohm": np.sign(self.impedance) * _other_leg(self.impedance, self.resistance) * base,
            "g_siemens": self.iron_loss / base,
            "b_siemens": -_other_leg(self.no_load_current, self.iron_loss) / base,
            "ratio": tail / head * node_volts[1] / node_volts[0],
            "tail_amps": amps_of(self.kva, self.tail_volts),
            "head_amps": amps_of(self.kva, self.head_volts),
        }


def from_tee(section: dict[str, Any]) -> dict[str, Any]:
    """The pi section of one whose magnetising branch lies between the halves of its impedance."""
    ohms = section["r_ohm"] + 1j * section["x_ohm"]
    siemens = section["g_siemens"] + 1j * section["b_siemens"]
    factor = 1 + ohms * siemens / 4
    ohms, siemens = ohms * factor, siemens / factor
    return section | {
        "r_ohm": ohms.real,
        "x_ohm": ohms.imag,
        "g_siemens": siemens.real,
        "b_siemens": siemens.imag,
    }


def amps_of(kva: Any, volts: Any) -> Any:
    return 1000 * kva / np.sqrt(3) / volts


def kva_of(amps: Any, volts: Any) -> Any:
    return np.sqrt(3) * volts * amps / 1000


def _other_leg(whole: Any, leg: Any) -> Any:
    return np.sqrt(np.maximum(whole**2 - leg**2, 0))


def star_of(kva: Floats, impedance: Floats, resistance: Floats) -> tuple[Floats, Floats]:
    """The impedance and resistance of each winding of three, as shares of its own rating.

    The rows given are for windings 1 to 2, 2 to 3 and 3 to 1, each on the lesser of their ratings.
    """
    lesser = np.minimum(kva, np.roll(kva, -1, axis=0))
    between = (resistance + 1j * _other_leg(impedance, resistance)) / lesser
    own = (between.sum(axis=0) / 2 - np.roll(between, -1, axis=0)) * kva
    return np.where(own.imag < 0, -1, 1) * abs(own), own.real
