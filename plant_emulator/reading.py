"""One sample of each sensor, from the true value to the ADC's count."""

from math import exp, hypot

from plant_emulator.adc import convert
from plant_emulator.circuit import SENSED, V_STACK
from plant_emulator.kernel import kernel
from plant_emulator.state import BLOCK, State

CURRENT, SUPPLY, STACK = range(3)
# What a fault does to the shape of a reading. The last three use the knee.
STRAIGHT, STUCK, STUCK_AT, CLIPS, FLATTENS = range(5)


@kernel
def spike_share(p: State) -> float:
    """What is left, at this sample, of the spikes from the high switch's turning on and off. They are opposite."""
    if not (p.spike_periods > 0 and 0 < p.duty < 1):
        return 0.0
    since_on = (p.pwm_phase[p.at] + (p.duty / 2 if p.centred else 0.0)) % 1
    since_off = (since_on - p.duty) % 1
    return exp(-since_on / p.spike_periods) - exp(-since_off / p.spike_periods)


@kernel
def read(p: State, channel: int, true: float, spike: float) -> int:
    at = channel * BLOCK + p.at
    noise = p.noise[at] * p.noise_rms[channel]
    pickup = p.hum[at] + p.spike[channel] * spike
    output = true * p.gain[channel] * p.fault_gain[at] + p.fault_offset[at]
    if channel == CURRENT and p.hysteresis > 0:
        p.magnetised_a = max(p.magnetised_a, true)
        output += p.hysteresis * (p.magnetised_a - true)
    bend, steps = p.bend[at], p.ground_steps_per_a * p.current_a
    if bend == FLATTENS and output > p.knee[at]:
        output = p.knee[at] + (output - p.knee[at]) * p.slope[at]
    if bend in (STRAIGHT, FLATTENS) or (bend == CLIPS and output < p.knee[at]):
        p.reading[channel] = output + noise
    else:
        if bend != STUCK:
            p.reading[channel] = p.knee[at]
        pickup *= p.noise_kept[at]
        kept_steps = p.noise_kept[at] * p.own_noise_rms[channel] / p.per_count[channel]
        steps += p.noise[at] * hypot(kept_steps, p.adc_noise_steps)
    steps += (p.reading[channel] + pickup - p.zero[channel]) / p.per_count[channel]
    if channel == CURRENT:
        shifted_a = steps * (1 / p.reference[p.at] - 1) * p.per_count[channel]
        p.fault_a = p.reading[channel] - (true + noise) + shifted_a
    return convert(p, steps / p.reference[p.at])


@kernel
def sense(p: State) -> None:
    spike = spike_share(p)
    p.current_count = read(p, CURRENT, p.x[SENSED] if p.sensor_filtered else p.current_a, spike)
    p.supply_count = read(p, SUPPLY, p.supply_v, spike)
    if p.channels > STACK:
        p.stack_count = read(p, STACK, p.x[V_STACK], spike)
