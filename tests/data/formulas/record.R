# Fit each formula of more.txt with lme4 and write the answers to more.json.
# Run from this folder: Rscript record.R [trial.csv]
suppressPackageStartupMessages({
  library(lme4)
  library(splines)
})
options(warn = 2) # A fit that warns is no reference.

trial <- read.csv(c(commandArgs(trailingOnly = TRUE), "../cases/trial.csv")[1])
tight <- lmerControl(
  optimizer = "bobyqa",
  optCtrl = list(rhobeg = 0.02, rhoend = 1e-10, maxfun = 1e5),
  check.conv.singular = "ignore",
  check.rankX = "silent.drop.cols"
)

record <- function(kind, text) {
  fit <- tryCatch(
    lmer(as.formula(text), trial, control = tight),
    error = function(e) stop(text, ": ", conditionMessage(e), call. = FALSE)
  )
  case <- list(
    kind = kind, data = "trial.csv", formula = text, rows = nobs(fit),
    reml_loglik = as.numeric(logLik(fit)), sigma2 = sigma(fit)^2, beta = as.list(fixef(fit))
  )
  jsonlite::toJSON(case, auto_unbox = TRUE, digits = I(11))
}

cases <- character()
for (line in readLines("more.txt")) {
  if (startsWith(line, "# ")) {
    kind <- substring(line, 3)
  } else if (nzchar(line)) {
    cases <- c(cases, record(kind, line))
  }
}
writeLines(c("[", paste(cases, collapse = ",\n"), "]"), "more.json")
