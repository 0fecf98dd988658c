# Analyses of real data, which scripts/validity_analyses.py follows to their end, by page.
# `data` names a data set in an R package. The other keys are arguments of fit and diagnose.
README.md:
  - {data: cd4, formula: "cd4 ~ no_aids + time + time:zalcitabine + (time | id)", time: time}
  - {data: "lme4::sleepstudy", formula: "Reaction ~ Days + (Days | Subject)", time: Days}
  - data: "nlme::Ovary"
    formula: follicles ~ sin(2*pi*Time) + cos(2*pi*Time) + (sin(2*pi*Time) || Mare)
    time: Time
  - data: "nlme::Dialyzer"
    formula: >-
      rate ~ (pressure + I(pressure^2) + I(pressure^3) + I(pressure^4)) * factor(QB) +
      (pressure + I(pressure^2) | Subject)
    time: index
  - data: "nlme::Orthodont"
    formula: distance ~ Sex * I(age - 11) + (I(age - 11) | Subject)
    time: age
  - {data: "mlmRev::Hsb82", formula: "mAch ~ ses + (1 | school)"}
  - {data: "mlmRev::Early", formula: "cog ~ I(age - 0.5) * trt + (I(age - 0.5) | id)", time: age}
  - {data: "lme4::Penicillin", formula: "diameter ~ 1 + (1 | plate) + (1 | sample)"}
  - {data: "nlme::ergoStool", formula: "effort ~ Type + (1 | Subject)"}
  - {data: "MASS::petrol", formula: "Y ~ SG + VP + V10 + EP + (1 | No)"}
  - data: "mlmRev::Contraception"
    formula: as.numeric(use == "Y") ~ age + I(age^2) + urban + factor(livch) + (1 | district)
  - {data: "MASS::epil", formula: "y ~ lbase * trt + lage + V4 + (1 | subject)", time: period}
  - {data: "nlme::BodyWeight", formula: "weight ~ Time * factor(Diet) + (Time | Rat)", time: Time}
  - {data: "nlme::Oxboys", formula: "height ~ age + (age | Subject)", time: age}
  - {data: "nlme::Machines", formula: "score ~ Machine + (1 | Worker)"}
  - {data: "nlme::Oats", formula: "yield ~ nitro + Variety + (1 | Block/Variety)"}
  - data: "nlme::Pixel"
    formula: pixel ~ day + I(day^2) + (day | Dog) + (1 | Dog:Side)
    time: day
  - {data: "nlme::Milk", formula: "protein ~ Diet + Time + (1 | Cow)", time: Time}
  - {data: "nlme::RatPupWeight", formula: "weight ~ Treatment + sex + Lsize + (1 | Litter)"}
  - data: "lme4::cake"
    formula: angle ~ recipe + temp + (1 | recipe:replicate)
    omitted: replicate
  - {data: "mlmRev::Exam", formula: "normexam ~ standLRT + sex + (1 | school)"}
  - {data: "mlmRev::Gcsemv", formula: "written ~ course + gender + (1 | school)"}
  - {data: "MASS::Sitka", formula: "size ~ Time * treat + (1 | tree)", time: Time}
  - {data: "MASS::nlschools", formula: "lang ~ IQ + SES + (1 | class)"}
generalised.md:
  - data: "lme4::cbpp"
    formula: cbind(incidence, size - incidence) ~ factor(period) + (1 | herd)
    family: binomial
    time: period
  - data: "MASS::epil"
    formula: y ~ lbase * trt + lage + V4 + (1 | subject)
    family: poisson
    time: period
  - data: "HSAUR3::toenail"
    formula: I(outcome == 'moderate or severe') ~ treatment * time + (1 | patientID)
    family: binomial
    time: time
  - data: "mlmRev::Contraception"
    formula: use ~ age + urban + livch + (1 | district)
    family: binomial
  - data: "glmmTMB::Owls"
    formula: >-
      SiblingNegotiation ~ FoodTreatment * SexParent + ArrivalTime + offset(log(BroodSize)) +
      (1 | Nest)
    family: poisson
  - data: "lme4::grouseticks"
    formula: TICKS ~ factor(YEAR) + cHEIGHT + (1 | LOCATION/BROOD)
    family: poisson
  - data: "MASS::Insurance"
    formula: Claims ~ Age + offset(log(Holders)) + (1 | District) + (1 | Group)
    family: poisson
  - data: "lme4::Arabidopsis"
    formula: total.fruits ~ factor(nutrient) * amd + factor(rack) + status + (1 | popu/gen)
    family: poisson
  - data: "glmmTMB::Salamanders"
    formula: count ~ mined + spp + (1 | site)
    family: poisson
  - data: "mlmRev::Mmmec"
    formula: deaths ~ uvb + offset(log(expected)) + (1 | nation/region)
    family: poisson
  - {data: "MASS::bacteria", formula: "y ~ trt + week + (1 | ID)", family: binomial, time: week}
  - {data: "geepack::ohio", formula: "resp ~ age + smoke + (1 | id)", family: binomial, time: age}
