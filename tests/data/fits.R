# Fit each model of fits.json with lme4, and write its answers there. Run it from this folder.
# The cusum statistics are gofLMM's, and are kept as they are.
library(lme4)
tight <- lmerControl(
  optimizer = "bobyqa", optCtrl = list(rhoend = 1e-10), check.conv.singular = "ignore"
)

record <- function(case) {
  data <- read.csv(if (case$data == "cd4.csv") "../../simstudy/data/cd4.csv" else case$data)
  fit <- lmer(as.formula(case$formula), data, control = tight)
  by_ml <- lmer(as.formula(case$formula), data, REML = FALSE, control = tight)
  case$beta <- as.list(fixef(fit))
  case$sigma2 <- sigma(fit)^2
  case$D <- lapply(VarCorr(fit), function(D) matrix(D, nrow(D)))
  case$reml_loglik <- as.numeric(logLik(fit))
  case$ml_loglik <- as.numeric(logLik(by_ml))
  case$singular <- isSingular(fit)
  case
}

cases <- lapply(jsonlite::read_json("fits.json"), record)
writeLines(jsonlite::toJSON(cases, auto_unbox = TRUE, digits = I(11), pretty = TRUE), "fits.json")
