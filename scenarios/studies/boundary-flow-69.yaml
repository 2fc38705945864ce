# Xu's scenario 3: wind and biomass on the six microgrids, for the least boundary flow plus losses.
format: 1
formulation: boundary-flow
network: case69
plan: six-microgrids-69  # for its microgrids, switches and loads
keep_units: false
candidates:  # Xu gives no reactive rating. This one is a power factor of 0.9
  generator: {sizes_kw: [50, 100, 150, 200], cost_per_kwh: 0.025, kvar_per_kw: 0.484}
  wind: {sizes_kw: [50, 100, 150, 200], cost_per_kwh: 0.01, kvar_per_kw: 0.484}
rules: {total_kw: 4000, critical_share: 0.3, renewable_share: 0.25}
# Xu's Weibull loads are deviations from a level that the paper does not give. Here it is the seasonal load;
# `load_level: 0.5` is the constant that fits the paper's losses.
states: {count: 1000, load: xu, wind: xu}
search: {population: 100, generations: 120}
baseline: xu-units-69
sweep: {key: rules.renewable_share, values: [0.1, 0.2, 0.3, 0.4, 0.5, 0.6]}
