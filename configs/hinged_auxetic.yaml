# Age the springs of a hinged network under expansion, until its Poisson's ratio is negative.
seed: 0
model:
  class_path: SpringNetwork
  graph: {class_path: jammed_graph, nodes: 256, coordination: 4.52}
  elements:
    - {class_path: Hinges, k: 3e-2}  # between all bonds that follow each other round a node
task:
  class_path: Aging
  protocol: {box_strain: {xx: 0.02, yy: 0.02}}
  cycles: 10000
  dose: 100
parameters: [k]
optimizer: {class_path: DirectedAging, bounds: [1e-4, null], skip_tolerance: 0.1}
