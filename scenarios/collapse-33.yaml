# The 33-bus feeder loses the grid while it imports all of its load. Its generators are large enough, but too slow:
# the island collapses, and must black-start. survival-33 is the same with storage. The plan is our own assumption.
format: 1
network: case33
start: 2026-01-14T17:30
duration: 2h
plan:
  units:  # light, slow gas engines, spinning at no output
    - {name: gas-6, kind: generator, bus: 6, kw: 1600, inertia_s: 0.8, response_s: 1}
    - {name: gas-24, kind: generator, bus: 24, kw: 1200, inertia_s: 0.8, response_s: 1}
    - {name: gas-30, kind: generator, bus: 30, kw: 1400, inertia_s: 0.8, response_s: 1}
  loads:
    - {bus: 7, class: contracted, sectors: {agricultural: 1}}
    - {bus: 14, class: critical, sectors: {government: 1}}
    - {bus: 24, class: contracted, sectors: {industrial: 1}}
    - {bus: 25, class: contracted, sectors: {industrial: 1}}
    - {bus: 32, class: critical, sectors: {commercial: 1}}
control:
  schedule: fixed  # everything stands by
events:
  - {at: 30min, type: grid_outage, for: 1h}
