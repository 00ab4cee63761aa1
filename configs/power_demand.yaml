# Tell winter from summer by a day's demand for power, with dashpots as the only memory.
# The 24 hourly values strain one pair of nodes, and two others are read at the end of the day.
# It needs `pip install --no-deps aeon`. `--model.net.gamma .inf --parameters [k]` has no memory.
seed: 0
model:
  class_path: Predictor
  net:
    class_path: MaxwellNetwork
    graph: {class_path: jammed_graph, nodes: 64}
  inputs: 1
  outputs: 2
  sites: pairs
  drive: imposed
  linear: true
  dt: 2.0
  rtol: null  # One step an hour.
  amplitude: 0.01
task:
  class_path: Classification
  data: italy_power_demand
  validation: 0  # There are only 67 days to learn from.
  batch_size: 67
  label_smoothing: 0.02
parameters: [k, gamma]
optimizer: {class_path: EqProp, method: reversed, cost: position, lr: 0.1, bounds: [0.01, 100]}
digital_optimizer: {class_path: torch.optim.Adam, lr: 0.1}
scheduler: {class_path: CosineAnnealingLR, T_max: 300}
trainer: {max_epochs: 300, check_val_every_n_epoch: 10}
