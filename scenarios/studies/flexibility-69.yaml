# Piao: generators, wind and storage on the six microgrids, for cost with the boundary shadow price against cohesion.
# The default seasonal profiles are the paper's: IEEE RTS load and Liverpool's wind. The prices are Wu's.
format: 1
formulation: flexibility
network: case69
plan: six-microgrids-69  # for its microgrids, switches and loads, a tenth of which is controllable
keep_units: false
candidates:
  generator: {sizes_kw: [50, 100, 150, 200], cost_per_kwh: 0.02, ramp_share_per_min: 0.1}
  wind: {sizes_kw: [50, 100, 150, 200], cost_per_kwh: 0.005}
  storage: {sizes_kw: [50], kwh_per_kw: 2.4}
rules:
  total_kw: 4000
  storage_kw: 1000
  critical_share: 0.1
  critical_shares: {vm1: 0.2, vm2: 0.05}
  min_fsi: 1
  microgrid_renewable_kw: 50  # the paper has this rule but not its value
states: {count: 1000}
search: {population: 100, generations: 100}
sweep: {key: rules.total_kw, values: [4000, 6000, 8000]}
