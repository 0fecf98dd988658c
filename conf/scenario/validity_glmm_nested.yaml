title: Nested counts
description: Patients of three visits, in clinics. With six clinics, the mean is tested by refits.

grid: {clinics: 25, patients: 3}
cells:
  - {clinics: 25, patients: 3}
  - {clinics: 6, patients: 8}

groups:
  clinic:
    count: clinics
    effects: {intercept: 0.15}
  patient:
    count: patients
    covariates: {z: 'normal()'}
    effects: {intercept: 0.15}
rows: 3
covariates:
  x: uniform(-1.7, 1.7)
family: poisson
mean: 1 + 0.5*x + 0.3*z

formula: y ~ x + z + (1 | clinic/patient)
