# The units of Zhu's modified 33-bus feeder (Table 2-IV), for partitioning case33.
# The generators are its diesels. It gives no kind for the renewables, which are fixed sources here.
format: 1
units:
  - {name: sg-6, kind: generator, bus: 6, kw: 1000, setpoint_kw: 638}
  - {name: sg-15, kind: generator, bus: 15, kw: 1000, setpoint_kw: 623}
  - {name: sg-20, kind: generator, bus: 20, kw: 1000, setpoint_kw: 645}
  - {name: sg-24, kind: generator, bus: 24, kw: 1000, setpoint_kw: 642}
  - {name: sg-31, kind: generator, bus: 31, kw: 1000, setpoint_kw: 634}
  - {name: res-9, kind: fixed, bus: 9, kw: 200}
  - {name: res-16, kind: fixed, bus: 16, kw: 150}
  - {name: res-25, kind: fixed, bus: 25, kw: 100}
  - {name: res-32, kind: fixed, bus: 32, kw: 100}
