# Age a chain at constant tension while fresh bonds are fed in: P(1/γ) falls as the inverse cube.
seed: 0
model:
  class_path: MaxwellNetwork
  graph: {class_path: chain_graph, nodes: 2048, periodic: true}
  gamma: 0.01  # every bond starts spent, at the floor
task:
  class_path: Renewal
  # The tension is constant, so one time step is exact.
  protocol:
    duration: 1.0
    box_stress: {xx: 1e-4}
    waveform: {class_path: Step}
    steps: 1
    rtol: null
  cycles: 1500
  feed: 1.8  # too few to fill the chain in one lifetime, so that only spent bonds are replaced
parameters: [gamma]
optimizer:
  class_path: DirectedAging
  lr: 5e4  # γ² falls by 2 lr t² T a cycle, so a bond lives for 1000 cycles
  bounds: [0.01, null]
