"""All that the kernels know of a plant. `Plant` fills it in."""

from plant_emulator.kernel import Integers, Reals, Record

BLOCK = 16384  # samples whose noise, faults and slow changes are prepared at once


class State(Record):
    # Time
    period_s: float
    first: int  # the sample that the block starts with
    at: int  # the present one, within the block

    # What is true at the present sample
    current_a: float
    supply_v: float

    # The gates
    pwm_steps: int
    delay_samples: int
    pending_duty: int
    pending_enable: int
    dead_duty: float
    diode_v: float
    legs: int
    # A leg's mean voltage is its share of the supply, plus what its diodes drop.
    p_share: float
    p_drop_v: float
    s_share: float
    s_drop_v: float

    # The circuit. models.py has the layout of the first three.
    x: Reals
    y: Reals  # where a step leads, until it is taken
    models: Reals
    states: int
    rows: int
    fine_steps: int  # in a substep
    freewheel_steps: int  # in a sample
    sensor_filtered: int
    cs_f: float

    # The stack's source
    curve_v: Reals
    curve_points: int
    curve_step_a: float
    live_share: float  # of the cells, those that have not shorted
    shift_v: Reals  # for each sample of the block: by temperature, pressure and age
    shift_ohm: Reals  # likewise: by temperature, and by a contact that is worsening
    bubbles_due_v: Reals
    bubbles_v: float
    bubbles_follow: float
    source_v: float

    # Butler-Volmer kinetics, of the whole stack
    tafel_v: float  # 0 for none
    exchange_a: float
    band_ohm: Reals
    bands: int
    overpotential_v: float
    next_overpotential_v: float

    # The supply: the points of its level, and the capacitor that it feeds
    level_times_s: Reals
    levels: Reals
    level_point: int  # the last one that is not after the present sample
    input_f: float  # 0 for a stiff supply
    source_ohm: float
    source_limit_a: float
    next_supply_v: float

    # A panel as that source: see panel.py. The first three are for each sample of the block.
    light_a: Reals
    dark_a: Reals
    thermal_v: Reals
    is_panel: int
    shunt_s: float
    junction_v: float

    # The sensors, by channel
    channels: int
    per_count: Reals
    zero: Reals
    gain: Reals
    noise_rms: Reals
    reading: Reals  # the latest, which a stuck sensor holds
    # ... by channel, and then by sample of the block
    noise: Reals  # of unit size
    fault_gain: Reals
    fault_offset: Reals
    stuck: Integers
    fault_a: float  # what faults added to the latest reading of the current

    # The ADC
    codes: Integers  # for each fraction of a step; unused if it is ideal
    adc_is_ideal: int
    adc_noise_steps: float
    adc_gain: float
    adc_offset_steps: float
    current_count: int
    supply_count: int
    stack_count: int
