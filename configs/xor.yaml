# Solve XOR with a rectifier beside each resistor. `--model.net.elements []` is its linear twin.
seed: 0
model:
  class_path: Predictor
  net:
    class_path: FlowNetwork
    edges: {class_path: random_wiring, nodes: 12, edges: 50}
    conductance: 0.3
    elements:
      - {class_path: Rectifiers, edges: bonds}
  inputs: 2
  outputs: 2
  drive: imposed
  scaling: none
  readout: gain  # The class is that of the higher potential.
task: {class_path: Classification, data: xor, batch_size: 16}
optimizer: {class_path: EqProp, method: forward, cost: position, lr: 0.2, bounds: [1e-2, 1e2]}
digital_optimizer: {class_path: torch.optim.Adam, lr: 0.05}
scheduler: {class_path: CosineAnnealingLR, T_max: 90}  # 15 updates an epoch
trainer: {max_epochs: 6}
