"""The ratings of the 0.4 and 20 kV cables and transformers in pandapower's library, by its names.

A file's own types displace the whole library, and scripts that add to a network ask for these.
"""

from typing import Any

# mm²: ohms and nF by the km, and kA.
_NAYY = {
    50: (0.642, 0.083, 210, 0.142),
    120: (0.225, 0.08, 264, 0.242),
    150: (0.208, 0.08, 261, 0.27),
}
_NA2XS2Y = {
    70: (0.443, 0.132, 190, 0.22),
    95: (0.313, 0.132, 216, 0.252),
    120: (0.253, 0.119, 230, 0.283),
    150: (0.206, 0.116, 250, 0.319),
    185: (0.161, 0.117, 273, 0.362),
    240: (0.122, 0.112, 304, 0.421),
}
_OF_A_CABLE = ("r_ohm_per_km", "x_ohm_per_km", "c_nf_per_km", "max_i_ka")
_TRANSFORMERS = {
    0.25: (1.44, 0.8, 0.32, "Yzn5"),
    0.4: (1.425, 1.35, 0.3375, "Dyn5"),
    0.63: (1.206, 1.65, 0.2619, "Dyn5"),
}
_OF_A_TRANSFORMER = ("vkr_percent", "pfe_kw", "i0_percent", "vector_group")

ZERO_SEQUENCE_OF_DYN: dict[str, Any] = {
    "vector_group": "Dyn",
    "mag0_percent": 100.0,
    "mag0_rx": 0.0,
    "si0_hv_partial": 0.9,
}
TAP_CHANGER: dict[str, Any] = {
    "tap_side": "hv",
    "tap_changer_type": "Ratio",
    "tap_neutral": 0.0,
    "tap_min": -2.0,
    "tap_max": 2.0,
    "tap_step_percent": 2.5,
    "tap_step_degree": 0.0,
}
USUAL_TYPES: dict[str, dict[str, dict[str, Any]]] = {
    "line": {
        name.format(area): dict(
            zip(_OF_A_CABLE, figures, strict=True), type="cs", q_mm2=area, alpha=0.00403
        )
        for name, cables in (("NAYY 4x{} SE", _NAYY), ("NA2XS2Y 1x{} RM/25 12/20 kV", _NA2XS2Y))
        for area, figures in cables.items()
    },
    "trafo": {
        f"{mva} MVA 20/0.4 kV": dict(zip(_OF_A_TRANSFORMER, figures, strict=True))
        | {"sn_mva": mva, "vn_hv_kv": 20, "vn_lv_kv": 0.4, "vk_percent": 6, "shift_degree": 150}
        | TAP_CHANGER
        for mva, figures in _TRANSFORMERS.items()
    },
}
