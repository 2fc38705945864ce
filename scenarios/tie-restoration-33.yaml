# A fault on the 33-bus feeder, which has no units. The buses beyond it are fed again through a tie.
# The switches, the load classes and the fault are our own assumptions.
format: 1
network: case33
start: 2026-01-14T08:00
duration: 4h
profiles:
  load: {constant: 0.6}
plan:
  switches: [3-4, 6-7, 8-9, 11-12, 15-16, 2-19, 3-23, 6-26, 29-30,
             21-8, 9-15, 12-22, 18-33, 25-29]  # the ties
  loads:
    - {bus: 14, class: critical, sectors: {government: 1}}
    - {bus: 24, class: contracted, sectors: {industrial: 1}}
    - {bus: 32, class: critical, sectors: {commercial: 1}}
events:
  - {at: 1h, type: branch_fault, branch: 4-5, for: 2h}
