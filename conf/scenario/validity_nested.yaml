title: Nested
description: Three patients of four visits in each of n clinics. x2 belongs to the patient.

grid: {n: 25, law: normal, bend: 0, clinic_slope: 0, patient_slope: 0, rho: 0, fan: 1}
null_at: {bend: 0, clinic_slope: 0, patient_slope: 0, rho: 0, fan: 1}
cells:
  - {n: [10, 25]}
  - {law: [gamma, t]}
  - {n: [6, 25], clinic_slope: 1}
  - {patient_slope: 1}
  - {rho: 0.7}
  - {fan: 4}
  - {bend: 2}

groups:
  clinic:
    count: n
    effects: {intercept: 0.25, x1: clinic_slope}
  patient:
    count: 3
    covariates: {x2: 'normal()'}
    effects: {intercept: 0.5, x1: patient_slope}
rows: 4
covariates:
  x1: row / 3
mean: 1 + 0.5*x1 + 0.5*x2 + bend*x1^2
error_variance: 0.5 * fan^(2*x1 - 1)
errors: {law: law, ar1: rho}

formula: y ~ x1 + x2 + (1 | clinic/patient)
