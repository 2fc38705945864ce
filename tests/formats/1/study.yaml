format: 1
formulation: boundary-flow
network: feeder.m
plan: plan.yaml
keep_units: false
candidates:
  generator: {sizes_kw: [100, 200, 400]}
  wind: {sizes_kw: [100, 200]}
rules: {total_kw: 2000, critical_share: 0.3, renewable_share: 0.2}
states: {count: 100}
search: {population: 30, generations: 20}
