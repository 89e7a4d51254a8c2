"""Faraday's law."""

FARADAY_C_PER_MOL = 96485.0
NORMAL_LITRES_PER_MOL = 22.414  # at 0 C and 101.325 kPa


def hydrogen_mol_per_coulomb(cells: int, efficiency: float) -> float:
    """Times a current this is the flow in mol/s; times a charge, the total in mol."""
    return cells * efficiency / (2 * FARADAY_C_PER_MOL)
