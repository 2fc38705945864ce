format: 1
network: feeder.m
plan: plan.yaml
start: 2026-01-14T18:00
duration: 20min
step: 5min
profiles:
  load: {file: load.csv, column: kW, scale: peak}
events:
  - {at: 5min, type: grid_outage, for: 4min}
