# A storm crosses the 69-bus feeder: faults overlap, the grid goes, a link fails and a switch sticks.
# The events are our own assumptions.
format: 1
network: case69
plan: six-microgrids-69
start: 2026-11-18T14:00
duration: 8h
seed: 3
field: {latency_s: 0.2}
events:
  - {at: 1h, type: branch_fault, branch: 22-23, for: 4h}
  - {at: 1h 25min 30s, type: branch_fault, branch: 55-56, for: 3h}
  - {at: 1h 50min, type: link_outage, microgrid: vm6, for: 90min}
  - {at: 2h, type: grid_outage, for: 150min}
  - {at: 2h 30min, type: switch_failure, branch: 12-13, for: 1h}
  - {at: 2h 40min 10s, type: branch_fault, branch: 14-15, for: 2h}
  - {at: 3h, type: unit_trip, unit: bio-47, for: 1h}
