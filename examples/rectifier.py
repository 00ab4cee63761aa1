"""An edge of your own, which rectifies: Shockley's diode, I = I_s (exp(ΔV / V_T) − 1)."""

import numpy as np
import torch
from scipy.special import lambertw

import physlearn as phys

THERMAL = 0.026  # V_T, in volts. Currents are in mA, resistances in kΩ and times in ms.


class Diodes(phys.nn.Element):
    """Each conducts from its first node to its second."""

    def __init__(self, edges, saturation):
        super().__init__(edges)
        values = torch.full((len(edges),), saturation, dtype=torch.float64)
        self.saturation = torch.nn.Parameter(values)  # I_s

    def energy(self, x):  # ∫ I dV
        drop = x[:, 0, 0] - x[:, 1, 0]
        return self.saturation * (THERMAL * torch.expm1(drop / THERMAL) - drop)


# A source at node 0, a diode from there to node 1, and a load of 1 kΩ from there to the ground.
source, load, ground = (phys.Node(index) for index in range(3))
saturation = 1e-6
diode = Diodes([[0, 1]], saturation)
circuit = phys.FlowNetwork([[1, 2]], conductance=1.0, elements=[diode])

for volts in (-1.0, 0.3, 1.0):
    sweep = phys.Protocol(imposed={source: volts, ground: 0.0}, targets=[load], steps=10)
    current = circuit(sweep).current[-1, 0].item()
    argument = saturation / THERMAL * np.exp((volts + saturation) / THERMAL)
    exact = THERMAL * lambertw(argument).real - saturation
    print(f"at {volts:4} V: {current: .6e} mA, and by Lambert's W {exact: .6e} mA")
    assert abs(current / exact - 1) < 1e-6

# With 20 µF across the load, a sine wave of 1 V becomes a nearly steady voltage.
smoothed = phys.FlowNetwork([[1, 2]], 1.0, capacitance=[0.0, 20.0, 0.0], elements=[diode])
drives = {source: lambda time: torch.sin(2 * torch.pi * time), ground: 0.0}
last_cycle = smoothed(phys.Protocol(2.0, imposed=drives, targets=[load], steps=80)).output[40:]
print(f"smoothed: between {last_cycle.min():.3f} and {last_cycle.max():.3f} V")
