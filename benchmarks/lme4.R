# Print the seconds that lme4 takes.  Arguments: data.csv, formula, "fit" or "refit", a count.
suppressMessages(library(lme4))
arguments <- commandArgs(trailingOnly = TRUE)
data <- read.csv(arguments[1])
formula <- as.formula(arguments[2])
count <- as.integer(arguments[4])
quietly <- function(code) suppressMessages(suppressWarnings(code))

set.seed(1)
model <- quietly(lmer(formula, data))
responses <- simulate(model, count)
task <- switch(arguments[3],
  fit = function(y) lmer(formula, data),
  refit = function(y) refit(model, y)
)
invisible(quietly(task(responses[[1]]))) # the first call loads code
cat(system.time(quietly(for (y in responses) task(y)))[["elapsed"]])
