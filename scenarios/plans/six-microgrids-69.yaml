# Six virtual microgrids on the 69-bus feeder.
#
# From the papers:
#   - the microgrids of Xu and Piao, inferred from Piao's Table 4;
#   - Xu's scenario 3 allocation: 3,000 kW of biomass and 1,000 kW of wind, with Piao's ramp of 10% a minute;
#   - Piao's 15 storage units of 50 kW and 120 kWh, three of them in vm6 and one at bus 38;
#   - Piao's controllable share of 10%.
# Our own assumptions, since the papers only draw these or leave them out:
#   - the other 14 storage sites, and that every load is controllable by that share;
#   - every load's class, sectors and customers (one for each 4 kW of homes, or 40 kW of anything else);
#   - the switches inside the microgrids, and the breakers.
format: 1
microgrids:
  vm1: [1, 2, 3, 4, 5, 6, 47, 48, 49, 50]
  vm2: [7, 8, 9, 51, 52, 53, 54, 55, 56, 57, 58, 59, 60, 61, 62, 63, 64, 65]
  vm3: [10, 11, 12, 13, 14, 15, 16, 66, 67, 68, 69]
  vm4: [17, 18, 19, 20, 21, 22, 23, 24, 25, 26, 27]
  vm5: [28, 29, 30, 31, 32, 33, 34, 35]
  vm6: [36, 37, 38, 39, 40, 41, 42, 43, 44, 45, 46]
switches: [3-28, 3-36, 6-7, 9-10, 16-17,  # the boundaries
           4-47, 8-51, 9-53, 12-13, 57-58, 62-63]
breakers: [3-28, 3-36, 6-7, 9-10, 16-17, 9-53]  # these clear a fault by themselves
units:
  - {name: bio-3, kind: generator, bus: 3, kw: 150, ramp_kw_per_min: 15}
  - {name: bio-5, kind: generator, bus: 5, kw: 150, ramp_kw_per_min: 15}
  - {name: bio-7, kind: generator, bus: 7, kw: 150, ramp_kw_per_min: 15}
  - {name: bio-8, kind: generator, bus: 8, kw: 100, ramp_kw_per_min: 10}
  - {name: bio-9, kind: generator, bus: 9, kw: 150, ramp_kw_per_min: 15}
  - {name: bio-11, kind: generator, bus: 11, kw: 100, ramp_kw_per_min: 10}
  - {name: bio-12, kind: generator, bus: 12, kw: 150, ramp_kw_per_min: 15}
  - {name: bio-19, kind: generator, bus: 19, kw: 50, ramp_kw_per_min: 5}
  - {name: bio-20, kind: generator, bus: 20, kw: 100, ramp_kw_per_min: 10}
  - {name: bio-25, kind: generator, bus: 25, kw: 50, ramp_kw_per_min: 5}
  - {name: bio-30, kind: generator, bus: 30, kw: 100, ramp_kw_per_min: 10}
  - {name: bio-32, kind: generator, bus: 32, kw: 50, ramp_kw_per_min: 5}
  - {name: bio-35, kind: generator, bus: 35, kw: 50, ramp_kw_per_min: 5}
  - {name: bio-37, kind: generator, bus: 37, kw: 50, ramp_kw_per_min: 5}
  - {name: bio-41, kind: generator, bus: 41, kw: 150, ramp_kw_per_min: 15}
  - {name: bio-44, kind: generator, bus: 44, kw: 100, ramp_kw_per_min: 10}
  - {name: bio-45, kind: generator, bus: 45, kw: 50, ramp_kw_per_min: 5}
  - {name: bio-47, kind: generator, bus: 47, kw: 150, ramp_kw_per_min: 15}
  - {name: bio-49, kind: generator, bus: 49, kw: 200, ramp_kw_per_min: 20}
  - {name: bio-51, kind: generator, bus: 51, kw: 100, ramp_kw_per_min: 10}
  - {name: bio-55, kind: generator, bus: 55, kw: 100, ramp_kw_per_min: 10}
  - {name: bio-56, kind: generator, bus: 56, kw: 100, ramp_kw_per_min: 10}
  - {name: bio-58, kind: generator, bus: 58, kw: 150, ramp_kw_per_min: 15}
  - {name: bio-60, kind: generator, bus: 60, kw: 150, ramp_kw_per_min: 15}
  - {name: bio-62, kind: generator, bus: 62, kw: 150, ramp_kw_per_min: 15}
  - {name: bio-64, kind: generator, bus: 64, kw: 150, ramp_kw_per_min: 15}
  - {name: bio-69, kind: generator, bus: 69, kw: 50, ramp_kw_per_min: 5}
  - {name: wind-14, kind: wind, bus: 14, kw: 150}
  - {name: wind-17, kind: wind, bus: 17, kw: 150}
  - {name: wind-24, kind: wind, bus: 24, kw: 100}
  - {name: wind-42, kind: wind, bus: 42, kw: 150}
  - {name: wind-52, kind: wind, bus: 52, kw: 50}
  - {name: wind-63, kind: wind, bus: 63, kw: 150}
  - {name: wind-67, kind: wind, bus: 67, kw: 150}
  - {name: wind-68, kind: wind, bus: 68, kw: 100}
  - {name: bess-11, kind: storage, bus: 11, kw: 50, kwh: 120}
  - {name: bess-12, kind: storage, bus: 12, kw: 50, kwh: 120}
  - {name: bess-17, kind: storage, bus: 17, kw: 50, kwh: 120}
  - {name: bess-21, kind: storage, bus: 21, kw: 50, kwh: 120}
  - {name: bess-29, kind: storage, bus: 29, kw: 50, kwh: 120}
  - {name: bess-38, kind: storage, bus: 38, kw: 50, kwh: 120}
  - {name: bess-40, kind: storage, bus: 40, kw: 50, kwh: 120}
  - {name: bess-46, kind: storage, bus: 46, kw: 50, kwh: 120}
  - {name: bess-48, kind: storage, bus: 48, kw: 50, kwh: 120}
  - {name: bess-49, kind: storage, bus: 49, kw: 50, kwh: 120}
  - {name: bess-50, kind: storage, bus: 50, kw: 50, kwh: 120}
  - {name: bess-59, kind: storage, bus: 59, kw: 50, kwh: 120}
  - {name: bess-61, kind: storage, bus: 61, kw: 50, kwh: 120}
  - {name: bess-64, kind: storage, bus: 64, kw: 50, kwh: 120}
  - {name: bess-65, kind: storage, bus: 65, kw: 50, kwh: 120}
loads:
  - {bus: 6, controllable: 0.1, customers: 1}
  - {bus: 7, class: critical, sectors: {government: 1}, controllable: 0.1, customers: 1}
  - {bus: 8, class: contracted, sectors: {agricultural: 1}, controllable: 0.1, customers: 2}
  - {bus: 9, controllable: 0.1, customers: 8}
  - {bus: 10, controllable: 0.1, customers: 7}
  - {bus: 11, class: critical, sectors: {office: 1}, controllable: 0.1, customers: 4}
  - {bus: 12, sectors: {commercial: 1}, controllable: 0.1, customers: 4}
  - {bus: 13, controllable: 0.1, customers: 2}
  - {bus: 14, controllable: 0.1, customers: 2}
  - {bus: 16, class: contracted, sectors: {agricultural: 1}, controllable: 0.1, customers: 1}
  - {bus: 17, class: contracted, sectors: {agricultural: 1}, controllable: 0.1, customers: 2}
  - {bus: 18, controllable: 0.1, customers: 15}
  - {bus: 20, controllable: 0.1, customers: 1}
  - {bus: 21, class: critical, sectors: {government: 1}, controllable: 0.1, customers: 3}
  - {bus: 22, controllable: 0.1, customers: 1}
  - {bus: 24, controllable: 0.1, customers: 7}
  - {bus: 26, controllable: 0.1, customers: 4}
  - {bus: 27, controllable: 0.1, customers: 4}
  - {bus: 28, class: critical, sectors: {government: 1}, controllable: 0.1, customers: 1}
  - {bus: 29, controllable: 0.1, customers: 6}
  - {bus: 33, controllable: 0.1, customers: 4}
  - {bus: 34, class: contracted, sectors: {agricultural: 1}, controllable: 0.1, customers: 1}
  - {bus: 35, controllable: 0.1, customers: 2}
  - {bus: 36, controllable: 0.1, customers: 6}
  - {bus: 37, class: contracted, sectors: {agricultural: 1}, controllable: 0.1, customers: 1}
  - {bus: 39, controllable: 0.1, customers: 6}
  - {bus: 40, controllable: 0.1, customers: 6}
  - {bus: 41, controllable: 0.1, customers: 1}
  - {bus: 43, controllable: 0.1, customers: 2}
  - {bus: 45, class: critical, sectors: {office: 1}, controllable: 0.1, customers: 1}
  - {bus: 46, controllable: 0.1, customers: 10}
  - {bus: 48, class: critical, sectors: {government: 1}, controllable: 0.1, customers: 2}
  - {bus: 49, sectors: {commercial: 1}, controllable: 0.1, customers: 10}
  - {bus: 50, class: contracted, sectors: {industrial: 1}, controllable: 0.1, customers: 10}
  - {bus: 51, controllable: 0.1, customers: 10}
  - {bus: 52, controllable: 0.1, customers: 1}
  - {bus: 53, controllable: 0.1, customers: 1}
  - {bus: 54, controllable: 0.1, customers: 7}
  - {bus: 55, controllable: 0.1, customers: 6}
  - {bus: 59, class: contracted, sectors: {industrial: 1}, controllable: 0.1, customers: 2}
  - {bus: 61, share: 0.2, class: critical, sectors: {industrial: 1}, controllable: 0.1, customers: 6}
  - {bus: 61, share: 0.3, sectors: {industrial: 1}, controllable: 0.1, customers: 9}
  - {bus: 61, share: 0.3, controllable: 0.1, customers: 93}
  - {bus: 61, share: 0.2, class: contracted, sectors: {industrial: 1}, controllable: 0.1, customers: 6}
  - {bus: 62, controllable: 0.1, customers: 8}
  - {bus: 64, class: critical, sectors: {commercial: 1}, controllable: 0.1, customers: 6}
  - {bus: 65, controllable: 0.1, customers: 15}
  - {bus: 66, controllable: 0.1, customers: 4}
  - {bus: 67, controllable: 0.1, customers: 4}
  - {bus: 68, controllable: 0.1, customers: 7}
  - {bus: 69, controllable: 0.1, customers: 7}
