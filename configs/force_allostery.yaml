# Push a random node of a lattice on a floor, and have another move by the force over k = 1.
seed: 0
model:
  class_path: Predictor
  net:
    class_path: SpringNetwork
    graph:
      class_path: anchored_graph
      graph: {class_path: triangular_graph, columns: 8, periodic: false}
      held: bottom
  inputs: 1
  outputs: 1
  scaling: none
  readout: none  # Nothing is digital: a force goes in, and a displacement comes out.
task:
  class_path: Regression
  data: [[-1e-4, 1e-4], [-1e-4, 1e-4]]  # the forces, and the displacements that are asked for
  validation: 0
  test: [[-7e-5, -3e-5, 2e-5, 9e-5], [-7e-5, -3e-5, 2e-5, 9e-5]]
parameters: [k]
optimizer: {class_path: EqProp, method: centered, cost: position, lr: 0.1, bounds: [1e-2, 1e2]}
trainer:
  max_epochs: 300
  callbacks:
    - {class_path: EarlyStopping, monitor: val_error, stopping_threshold: 1e-5, patience: 300}
