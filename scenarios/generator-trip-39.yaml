# Zhu's case study (chapter 3): the meshed 39-bus system runs as an island, with each rating equal to the output,
# and loses 1,732 MW as three generators trip.
#
# From Zhu: the ratings, the trips, the three loads of the first stage, and each other load's cost for a kW
# (importance × interruption cost). Voltage set-points and reactive ratings are the case's own.
# Our own assumptions: the timing; no reserve; that buses 20 and 39 are critical; and that buses 1 and 9, which
# have no load in Zhu's version of the case, are contracted.
format: 1
network: case39
start: 2026-01-14T12:00
duration: 30min
profiles:
  load: {constant: 1.0}
control: {schedule: fixed, reserve: 0}
plan:
  breakers: all
  units:
    - {name: gen-30, kind: generator, bus: 30, kw: 250000, setpoint_kw: 250000, kvar: 400000, vm_pu: 1.0499}
    - {name: gen-31, kind: generator, bus: 31, kw: 571300, setpoint_kw: 571300, kvar: 300000, vm_pu: 0.982}
    - {name: gen-32, kind: generator, bus: 32, kw: 650000, setpoint_kw: 650000, kvar: 300000, vm_pu: 0.9841}
    - {name: gen-33, kind: generator, bus: 33, kw: 632000, setpoint_kw: 632000, kvar: 250000, vm_pu: 0.9972}
    - {name: gen-34, kind: generator, bus: 34, kw: 508000, setpoint_kw: 508000, kvar: 167000, vm_pu: 1.0123}
    - {name: gen-35, kind: generator, bus: 35, kw: 650000, setpoint_kw: 650000, kvar: 300000, vm_pu: 1.0494}
    - {name: gen-36, kind: generator, bus: 36, kw: 560000, setpoint_kw: 560000, kvar: 240000, vm_pu: 1.0636}
    - {name: gen-37, kind: generator, bus: 37, kw: 540000, setpoint_kw: 540000, kvar: 250000, vm_pu: 1.0275}
    - {name: gen-38, kind: generator, bus: 38, kw: 830000, setpoint_kw: 830000, kvar: 300000, vm_pu: 1.0265}
    - {name: gen-39, kind: generator, bus: 39, kw: 1000000, setpoint_kw: 1000000, kvar: 300000, vm_pu: 1.03}
  loads:
    - {bus: 1, class: contracted}
    - {bus: 9, class: contracted}
    - {bus: 18, class: contracted}
    - {bus: 23, class: contracted}
    - {bus: 31, class: contracted}
    - {bus: 3, cost_per_kw: 201.61}
    - {bus: 4, cost_per_kw: 150.44}
    - {bus: 7, cost_per_kw: 233.03}
    - {bus: 8, cost_per_kw: 240.20}
    - {bus: 12, cost_per_kw: 185.84}
    - {bus: 15, cost_per_kw: 211.95}
    - {bus: 16, cost_per_kw: 114.27}
    - {bus: 20, class: critical, cost_per_kw: 242.91}
    - {bus: 21, cost_per_kw: 167.70}
    - {bus: 24, cost_per_kw: 170.71}
    - {bus: 25, cost_per_kw: 124.78}
    - {bus: 26, cost_per_kw: 231.78}
    - {bus: 27, cost_per_kw: 231.76}
    - {bus: 28, cost_per_kw: 265.91}
    - {bus: 29, cost_per_kw: 105.70}
    - {bus: 39, class: critical, cost_per_kw: 195.95}
events:
  - {at: 0s, type: grid_outage}
  - {at: 10min, type: unit_trip, unit: gen-33}
  - {at: 10min, type: unit_trip, unit: gen-36}
  - {at: 10min, type: unit_trip, unit: gen-37}
