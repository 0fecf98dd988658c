# Print the seconds that lme4 takes at its fastest, and its log-likelihood.
# Arguments: data.csv, formula, "fit" or "refit", and how many to average over.
suppressMessages(library(lme4))
arguments <- commandArgs(trailingOnly = TRUE)
data <- read.csv(arguments[1])
formula <- as.formula(arguments[2])
count <- as.integer(arguments[4])
fastest <- lmerControl(calc.derivs = FALSE)
quietly <- function(code) suppressMessages(suppressWarnings(code))

small <- lmer(Reaction ~ Days + (Days | Subject), sleepstudy) # the first calls load code
invisible(refit(small, sleepstudy$Reaction))
if (arguments[3] == "fit") {
  time <- system.time(quietly(for (i in 1:count) model <- lmer(formula, data, control = fastest)))
} else {
  set.seed(1)
  model <- quietly(lmer(formula, data, control = fastest))
  responses <- simulate(model, count)
  time <- system.time(quietly(for (y in responses) refit(model, y, control = fastest)))
}
cat(time[["elapsed"]] / count, format(as.numeric(logLik(model)), digits = 15))
