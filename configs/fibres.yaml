# Shear fibres below coordination 4: the modulus follows the hinges' stiffness, and rises with strain.
# Each member is measured as it is built. Its hinges are then trained to one modulus at small strain.
seed: 0
model:
  class_path: SpringNetwork
  graph: {class_path: diluted_triangular_graph, columns: 16, coordination: 3.2}
  elements:
    - {class_path: Hinges, hinges: straight, k: 1e-4}
task:
  class_path: StressStrain
  desired: [[0.005, 1e-6], [0.01, 2e-6]]  # (strain, stress): a shear modulus of 1e-4
  strain: 0.2
parameters: [elements.0.k]
optimizer:
  class_path: torch.optim.Adam
  lr: 0.2
  betas: [0.5, 0.9]
  eps: 1e-3  # or hinges that carry no load would wander with the rounding in their gradients
trainer: {max_epochs: 40, check_val_every_n_epoch: 2}
sweep:
  model.elements.0.k: [1e-5, 1e-4, 1e-3]
