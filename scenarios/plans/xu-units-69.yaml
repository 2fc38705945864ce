# Xu's scenario 3 on the 69-bus feeder, in MATPOWER's numbering: 3,000 kW of biomass and 1,000 kW of wind.
# The paper gives no reactive power. The ratings here are for a power factor of 0.9.
format: 1
microgrids:
  vm1: [1, 2, 3, 4, 5, 6, 47, 48, 49, 50]
  vm2: [7, 8, 9, 51, 52, 53, 54, 55, 56, 57, 58, 59, 60, 61, 62, 63, 64, 65]
  vm3: [10, 11, 12, 13, 14, 15, 16, 66, 67, 68, 69]
  vm4: [17, 18, 19, 20, 21, 22, 23, 24, 25, 26, 27]
  vm5: [28, 29, 30, 31, 32, 33, 34, 35]
  vm6: [36, 37, 38, 39, 40, 41, 42, 43, 44, 45, 46]
units:
  - {name: bio-3, kind: generator, bus: 3, kw: 150, kvar: 72.6}
  - {name: bio-5, kind: generator, bus: 5, kw: 150, kvar: 72.6}
  - {name: bio-7, kind: generator, bus: 7, kw: 150, kvar: 72.6}
  - {name: bio-8, kind: generator, bus: 8, kw: 100, kvar: 48.4}
  - {name: bio-9, kind: generator, bus: 9, kw: 150, kvar: 72.6}
  - {name: bio-11, kind: generator, bus: 11, kw: 100, kvar: 48.4}
  - {name: bio-12, kind: generator, bus: 12, kw: 150, kvar: 72.6}
  - {name: bio-19, kind: generator, bus: 19, kw: 50, kvar: 24.2}
  - {name: bio-20, kind: generator, bus: 20, kw: 100, kvar: 48.4}
  - {name: bio-25, kind: generator, bus: 25, kw: 50, kvar: 24.2}
  - {name: bio-30, kind: generator, bus: 30, kw: 100, kvar: 48.4}
  - {name: bio-32, kind: generator, bus: 32, kw: 50, kvar: 24.2}
  - {name: bio-35, kind: generator, bus: 35, kw: 50, kvar: 24.2}
  - {name: bio-37, kind: generator, bus: 37, kw: 50, kvar: 24.2}
  - {name: bio-41, kind: generator, bus: 41, kw: 150, kvar: 72.6}
  - {name: bio-44, kind: generator, bus: 44, kw: 100, kvar: 48.4}
  - {name: bio-45, kind: generator, bus: 45, kw: 50, kvar: 24.2}
  - {name: bio-47, kind: generator, bus: 47, kw: 150, kvar: 72.6}
  - {name: bio-49, kind: generator, bus: 49, kw: 200, kvar: 96.8}
  - {name: bio-51, kind: generator, bus: 51, kw: 100, kvar: 48.4}
  - {name: bio-55, kind: generator, bus: 55, kw: 100, kvar: 48.4}
  - {name: bio-56, kind: generator, bus: 56, kw: 100, kvar: 48.4}
  - {name: bio-58, kind: generator, bus: 58, kw: 150, kvar: 72.6}
  - {name: bio-60, kind: generator, bus: 60, kw: 150, kvar: 72.6}
  - {name: bio-62, kind: generator, bus: 62, kw: 150, kvar: 72.6}
  - {name: bio-64, kind: generator, bus: 64, kw: 150, kvar: 72.6}
  - {name: bio-69, kind: generator, bus: 69, kw: 50, kvar: 24.2}
  - {name: wind-14, kind: wind, bus: 14, kw: 150, kvar: 72.6, cost_per_kwh: 0.01}
  - {name: wind-17, kind: wind, bus: 17, kw: 150, kvar: 72.6, cost_per_kwh: 0.01}
  - {name: wind-24, kind: wind, bus: 24, kw: 100, kvar: 48.4, cost_per_kwh: 0.01}
  - {name: wind-42, kind: wind, bus: 42, kw: 150, kvar: 72.6, cost_per_kwh: 0.01}
  - {name: wind-52, kind: wind, bus: 52, kw: 50, kvar: 24.2, cost_per_kwh: 0.01}
  - {name: wind-63, kind: wind, bus: 63, kw: 150, kvar: 72.6, cost_per_kwh: 0.01}
  - {name: wind-67, kind: wind, bus: 67, kw: 150, kvar: 72.6, cost_per_kwh: 0.01}
  - {name: wind-68, kind: wind, bus: 68, kw: 100, kvar: 48.4, cost_per_kwh: 0.01}
