# Fit each formula of lme4.json with lme4, and write its answers there. Run it from this folder.
library(lme4)
library(splines)
tight <- lmerControl(optimizer = "bobyqa", optCtrl = list(rhoend = 1e-10))

record <- function(case) {
  data <- read.csv(file.path("../cases", case$data))
  fit <- lmer(as.formula(case$formula), data, control = tight)
  case$rows <- nobs(fit)
  case$reml_loglik <- as.numeric(logLik(fit))
  case$sigma2 <- sigma(fit)^2
  case$beta <- as.list(fixef(fit))
  jsonlite::toJSON(case, auto_unbox = TRUE, digits = I(11))
}

cases <- sapply(jsonlite::read_json("lme4.json"), record)
writeLines(c("[", paste(cases, collapse = ",\n"), "]"), "lme4.json")
