# Classify handwritten digits with resistors: 64 voltages in, 10 out. It needs scikit-learn.
seed: 0
model:
  class_path: Predictor
  net:
    class_path: FlowNetwork
    edges: {class_path: random_wiring, nodes: 80, edges: 3000}
  inputs: 64
  outputs: 10
  drive: imposed
  linear: true
  scaling: centered
task: {class_path: Classification, data: digits, validation: 0.1, batch_size: 64, label_smoothing: 0.02}
parameters: [conductance]
optimizer: {class_path: EqProp, method: forward, cost: position, lr: 0.05, bounds: [0.03, 30]}
digital_optimizer: {class_path: torch.optim.Adam, lr: 0.02}
scheduler: {class_path: CosineAnnealingLR, T_max: 380}  # 19 updates an epoch
trainer: {max_epochs: 20}
