# Record generalised fits in more_generalised.json: glmmTMB's with one node, and glmer's with more.
# Run it from this folder.
suppressWarnings(suppressMessages({
  library(lme4)
  library(glmmTMB)
}))

by_glmmTMB <- function(formula, data, family) {
  fit <- suppressWarnings(glmmTMB(formula, data, family, weights = trials))
  has_shape <- family$family == "nbinom2"
  if (has_shape && sigma(fit) > 1e5) {  # it has stopped on its way to infinity
    return(by_glmmTMB(formula, data, poisson()))
  }
  stopifnot(fit$fit$convergence == 0)
  answers(logLik(fit), fixef(fit)$cond, vcov(fit)$cond, VarCorr(fit)$cond, if (has_shape) sigma(fit))
}

by_glmer <- function(formula, data, family, nodes) {
  tight <- glmerControl("bobyqa", optCtrl = list(rhoend = 1e-9), tolPwrss = 1e-12)
  fit <- glmer(formula, data, family, tight, nAGQ = nodes, weights = trials)
  answers(loglik_on_a_grid(fit), fixef(fit), as.matrix(vcov(fit)), VarCorr(fit), NULL)
}

# Of a random intercept. glmer's own log-likelihood can lack a constant.
loglik_on_a_grid <- function(fit, step = 0.005) {
  u <- seq(-9, 9, step)
  mean <- family(fit)$linkinv(outer(predict(fit, re.form = NA), getME(fit, "theta") * u, "+"))
  y <- getME(fit, "y")
  n <- weights(fit)
  is_count <- family(fit)$family == "poisson"
  rows <- if (is_count) dpois(y, mean, TRUE) else dbinom(round(n * y), n, mean, TRUE)
  clusters <- rowsum(matrix(rows, length(y)), getME(fit, "flist")[[1]])
  sum(log(exp(clusters) %*% dnorm(u) * step))
}

answers <- function(loglik, beta, covariance, D, shape) {
  sd <- unlist(lapply(D, attr, "stddev"), use.names = FALSE)
  found <- list(loglik = c(loglik), beta = as.list(beta), se = I(unname(sqrt(diag(covariance)))))
  c(found, list(sd = I(round(sd, 6))), shape = shape)
}

record <- function(name, formula, family, link = "log", nodes = 1, weights = NULL) {
  case <- list(data = paste0(name, ".csv"), formula = formula, family = family, link = link)
  case <- c(case, nodes = nodes, weights = weights)
  data <- read.csv(paste0(name, ".csv"), stringsAsFactors = TRUE)
  data$trials <- if (is.null(weights)) 1 else data[[weights]]
  law <- get(if (family == "negative_binomial") "nbinom2" else family)(link)
  model <- as.formula(formula)
  found <- if (nodes == 1) by_glmmTMB(model, data, law) else by_glmer(model, data, law, nodes)
  jsonlite::toJSON(c(case, found), auto_unbox = TRUE, digits = I(10))
}

bacteria <- "y ~ trt + I(week > 2) + (1 | ID)"
ticks <- "TICKS ~ factor(YEAR) + scale(HEIGHT)"
melanoma <- "deaths ~ uvb + offset(log(expected))"
ships <- "incidents ~ factor(period) + factor(year) + offset(log(service))"
hearing <- "Correct / Trials ~ scale(Age) + scale(Loud) + Noise"
NB <- "negative_binomial"
lines <- c(
  record("bacteria", bacteria, "binomial", "logit"),
  record("bacteria", bacteria, "binomial", "cloglog"),
  record("bacteria", bacteria, "binomial", "probit", 25),
  record("ohio", "resp ~ age * smoke + (1 | id)", "binomial", "logit", 25),
  record("ohio", "resp ~ age + smoke + (1 | id)", "binomial", "cloglog", 50),
  record("respiratory", "status ~ treatment + (1 | subject) + (1 | month)", "binomial", "probit"),
  record("respiratory", "status ~ treatment * month + (month || subject)", "binomial", "logit"),
  record("ome", paste(hearing, "+ (1 | ID)"), "binomial", "logit", 15, "Trials"),
  record("ome", paste(hearing, "+ (1 | ID)"), "binomial", "cloglog", 1, "Trials"),
  record("grouseticks", paste(ticks, "+ (1 | BROOD) + (1 | LOCATION) + (1 | INDEX)"), "poisson"),
  record("grouseticks", paste(ticks, "+ (1 | LOCATION / BROOD)"), NB),
  record("grouseticks", paste(ticks, "+ (1 | INDEX)"), "poisson", "log", 25),
  record("arabidopsis", "total.fruits ~ nutrient * amd + (amd | popu) + (1 | gen)", "poisson"),
  record("salamanders", "count ~ mined + (1 | site) + (mined | spp)", NB),
  record("salamanders", "count ~ mined + spp + Wtemp + (Wtemp || site)", "poisson"),
  record("mmmec", paste(melanoma, "+ (1 | region)"), "poisson", "log", 9),
  record("mmmec", paste(melanoma, "+ (uvb | nation) + (1 | region)"), NB),
  record("ships", paste(ships, "+ type + (1 | type:period)"), "poisson"),  # a variance of 0
  record("ships", paste(ships, "+ (1 | type) + (1 | type:year)"), NB)  # an infinite shape
)
writeLines(c("[", paste(lines, collapse = ",\n"), "]"), "more_generalised.json")
