# collapse-33 with two batteries, which hold the frequency until the generators have caught up.
# The plan is our own assumption.
format: 1
network: case33
start: 2026-01-14T17:30
duration: 2h
plan:
  units:  # light, slow gas engines, spinning at no output
    - {name: gas-6, kind: generator, bus: 6, kw: 1600, inertia_s: 0.8, response_s: 1}
    - {name: gas-24, kind: generator, bus: 24, kw: 1200, inertia_s: 0.8, response_s: 1}
    - {name: gas-30, kind: generator, bus: 30, kw: 1400, inertia_s: 0.8, response_s: 1}
    - {name: bess-8, kind: storage, bus: 8, kw: 1250, kwh: 1000, soc: 0.9}
    - {name: bess-29, kind: storage, bus: 29, kw: 1250, kwh: 1000, soc: 0.9}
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
