# A winter day on the 69-bus feeder, which rides through an evening outage as an island.
# The plan says which of its sites and load classes come from the papers, and which are our own assumptions.
format: 1
network: case69
plan: six-microgrids-69
start: 2026-01-14T00:00
duration: 24h
step: 60s
seed: 7
events:
  - {at: 3h, type: load_step, bus: 49, kw: 300, for: 30min}
  - {at: 10h, type: unit_trip, unit: bio-41, for: 1h}
  - {at: 18h, type: grid_outage, for: 2h}
  - {at: 18h 20min, type: unit_trip, unit: bio-49, for: 1h}
  - {at: 18h 30min, type: unit_trip, unit: bio-62, for: 45min}
  - {at: 19h, type: branch_fault, branch: 9-53, for: 45min}
