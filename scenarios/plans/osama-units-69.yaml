# The biomass, solar and wind units of Osama's Table I, in MATPOWER's numbering, for partitioning case69.
format: 1
units:
  - {name: bio-9, kind: generator, bus: 9, kw: 50}
  - {name: bio-59, kind: generator, bus: 59, kw: 125}
  - {name: bio-62, kind: generator, bus: 62, kw: 175}
  - {name: bio-65, kind: generator, bus: 65, kw: 200}
  - {name: pv-20, kind: solar, bus: 20, kw: 25}
  - {name: pv-23, kind: solar, bus: 23, kw: 25}
  - {name: pv-32, kind: solar, bus: 32, kw: 50}
  - {name: pv-52, kind: solar, bus: 52, kw: 25}
  - {name: pv-67, kind: solar, bus: 67, kw: 25}
  - {name: wind-16, kind: wind, bus: 16, kw: 50}
  - {name: wind-25, kind: wind, bus: 25, kw: 25}
  - {name: wind-41, kind: wind, bus: 41, kw: 25}
  - {name: wind-57, kind: wind, bus: 57, kw: 75}
  - {name: wind-60, kind: wind, bus: 60, kw: 75}
  - {name: wind-63, kind: wind, bus: 63, kw: 100}
