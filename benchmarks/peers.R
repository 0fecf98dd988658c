# Time lme4, nlme and pbkrtest. Each line of input asks for one timing, with tabs between its
# fields: the task, a CSV file, a formula, the fewest seconds to spend, and any options of the task.
# Each line of output gives one fit's elapsed seconds, its CPU seconds and its log-likelihood.
suppressMessages({
  library(nlme)
  library(lme4)
})
fastest <- lmerControl(calc.derivs = FALSE)
fastest_glmer <- glmerControl("nloptwrap", calc.derivs = FALSE)

without_last_term <- function(formula) {
  last <- tail(attr(terms(nobars(formula)), "term.labels"), 1)
  update(formula, paste(". ~ . -", last))
}

# A test by pbkrtest of the last fixed term. do.call lets it find the data when it fits again.
test_by <- function(test, REML, ...) function(formula, data) {
  fit <- function(f) do.call(lmer, list(f, data, REML = REML, control = fastest))
  large <- fit(formula)
  small <- fit(without_last_term(formula))
  force(test)  # loads pbkrtest before the clock starts
  function() {
    test(large, small, ...)
    large
  }
}

refits_of <- function(model, control) {
  responses <- simulate(model, 500, seed = 1)
  turn <- 0
  function() {
    turn <<- turn %% 500 + 1
    refit(model, responses[[turn]], control = control)
  }
}

# Each task returns the function that is timed.
tasks <- list(
  lmer = function(formula, data) function() lmer(formula, data, control = fastest),
  refit = function(formula, data) refits_of(lmer(formula, data, control = fastest), fastest),
  glmer = function(formula, data, family, link, nodes) function() {
    glmer(formula, data, get(family)(link), fastest_glmer, nAGQ = as.integer(nodes))
  },
  default_logistic = function(formula, data) function() glmer(formula, data, binomial),
  refit_logistic = function(formula, data) {
    refits_of(glmer(formula, data, binomial, fastest_glmer), fastest_glmer)
  },
  PBmodcomp = test_by(pbkrtest::PBmodcomp, REML = FALSE, nsim = 999, cl = 1),
  KRmodcomp = test_by(pbkrtest::KRmodcomp, REML = TRUE),
  # CD4 with (1 | id) + sigma(diagnosis) + ar(time | id), beside the formula's fixed part.
  lme = function(formula, data) function() {
    lme(
      formula, data, ~ 1 | id, corCAR1(form = ~ time | id), varIdent(form = ~ 1 | diagnosis),
      control = lmeControl(apVar = FALSE)
    )
  }
)

time_task <- function(task, file, formula, least, ...) {
  fit <- tasks[[task]](as.formula(formula), read.csv(file), ...)
  started <- proc.time()
  count <- 0
  repeat {
    model <- fit()
    count <- count + 1
    spent <- proc.time() - started
    if (spent[["elapsed"]] >= as.numeric(least)) break
  }
  cpu <- spent[["user.self"]] + spent[["sys.self"]]
  c(spent[["elapsed"]] / count, cpu / count, logLik(model))
}

# The first calls load code.
invisible(refit(lmer(Reaction ~ Days + (Days | Subject), sleepstudy), sleepstudy$Reaction))
invisible(glmer(cbind(incidence, size - incidence) ~ (1 | herd), cbpp, binomial))
invisible(lme(Reaction ~ Days, sleepstudy, ~ 1 | Subject))
input <- file("stdin", "r")
while (length(line <- readLines(input, 1))) {
  fields <- as.list(strsplit(line, "\t")[[1]])
  cat(sprintf("%.15g", suppressMessages(suppressWarnings(do.call(time_task, fields)))), "\n")
  flush(stdout())
}
