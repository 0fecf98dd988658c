# Record lme4's fitted values and random effects in effects.json. Run it from this folder.
library(lme4)
cases <- list(
  c("cases/trial.csv", "y ~ time + w + offset(base) + (time | id)"),
  c("cases/trial.csv", "log(y) ~ time + (1 | site/id)"),
  c("sleepstudy.csv", "Reaction ~ Days + (Days || Subject)"),
  c("oats.csv", "yield ~ nitro + (1 | Block/Variety)"),
  c("penicillin.csv", "diameter ~ 1 + (1 | plate) + (1 | sample)")
)
tight <- lmerControl(optimizer = "bobyqa", optCtrl = list(rhoend = 1e-10))
record <- function(case) {
  model <- lmer(as.formula(case[2]), read.csv(case[1]), control = tight)
  effects <- lapply(ranef(model), function(b) list(labels = rownames(b), values = as.list(b)))
  list(
    data = case[1], formula = case[2], rows = as.integer(names(fitted(model))) - 1,
    fitted = unname(fitted(model)), residuals = unname(residuals(model)), effects = effects
  )
}
writeLines(jsonlite::toJSON(lapply(cases, record), auto_unbox = TRUE, digits = I(7)), "effects.json")
