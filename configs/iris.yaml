# Classify irises with the 14 nodes that Li and Mao printed, within their bounds on k.
# Nat. Commun. 15, 10528 (2024). Units are metres and newtons. It needs scikit-learn.
seed: 0
model:
  class_path: Predictor
  net:
    class_path: SpringNetwork
    k: 137.5
    graph:
      class_path: Graph
      positions: [
        [0, 0], [-0.016, 0], [-0.032, 0], [-0.048, 0], [-0.064, 0],
        [-0.008, -0.013856406], [-0.024, -0.013856406], [-0.04, -0.013856406], [-0.056, -0.013856406],
        [-0.016, -0.027712813], [-0.032, -0.027712813], [-0.048, -0.027712813],
        [-0.024, -0.041569219], [-0.04, -0.041569219],
      ]
      bonds: [
        [0, 1], [0, 5], [1, 2], [1, 5], [1, 6], [2, 3], [2, 6], [2, 7], [3, 4], [3, 7],
        [3, 8], [4, 8], [5, 6], [5, 9], [6, 7], [6, 9], [6, 10], [7, 8], [7, 10], [7, 11],
        [8, 11], [9, 10], [9, 12], [10, 11], [10, 12], [10, 13], [11, 13], [12, 13],
      ]
      held: [0, 4]
  inputs: [node13y, node11y, node12y, node9y]
  outputs: [node7x, node1x, node2x]
  linear: true
  scaling: max
  amplitude: -0.049
  readout: share  # The class is that of the node which moves furthest.
task: {class_path: Classification, data: iris, test: 0.3, validation: 0, batch_size: 16}
parameters: [k]
optimizer: {class_path: EqProp, method: centered, cost: position, lr: 0.03, bounds: [103.1, 171.9]}
digital_optimizer: {class_path: torch.optim.Adam, lr: 0.05}
scheduler: {class_path: CosineAnnealingLR, T_max: 420}  # 7 updates an epoch
trainer: {max_epochs: 60, check_val_every_n_epoch: 3}
