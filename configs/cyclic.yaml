# Age one sample under an oscillating strain. Each cycle starts from where the last one left it.
seed: 0
model:
  class_path: MaxwellNetwork
  graph: {class_path: jammed_graph, nodes: 128, coordination: 4.52}
task:
  class_path: Aging
  protocol:
    duration: 100.0  # one period
    box_strain: {xx: 0.005, yy: 0.005}
    waveform: {class_path: Oscillation}
    steps: 24
  cycles: 300
parameters: [gamma]
optimizer:
  class_path: DirectedAging
  lr: 2000
  bounds: [1e-4, null]
  carry_state: true
