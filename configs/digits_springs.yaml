# Classify handwritten digits with springs in 3D: 64 displacements in, 10 out. It needs scikit-learn.
seed: 0
model:
  class_path: Predictor
  net:
    class_path: SpringNetwork
    graph: {class_path: jammed_graph, nodes: 128, dim: 3, coordination: 10.5}
  inputs: 64
  outputs: 10
  drive: imposed
  linear: true
  scaling: centered
  amplitude: 0.01
task: {class_path: Classification, data: digits, validation: 0.1, batch_size: 64, label_smoothing: 0.02}
parameters: [k]
optimizer: {class_path: EqProp, method: forward, cost: position, lr: 0.3, bounds: [0.01, 100]}
digital_optimizer: {class_path: torch.optim.Adam, lr: 0.02}
scheduler: {class_path: CosineAnnealingLR, T_max: 570}  # 19 updates an epoch
trainer: {max_epochs: 30}
