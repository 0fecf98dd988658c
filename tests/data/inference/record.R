# Record lmerTest's, nlme's and clubSandwich's answers in the JSON files beside this script.
# Run it from this folder.
suppressPackageStartupMessages({
  library(lmerTest)
  library(nlme)
  library(clubSandwich)
})

read <- function(name) read.csv(file.path(if (name == "cd4.csv") "../../../simstudy/data" else "..", name))
save_json <- function(cases, name) {
  lines <- vapply(cases, jsonlite::toJSON, "", auto_unbox = TRUE, digits = I(10))
  writeLines(c("[", paste(lines, collapse = ",\n"), "]"), name)
}
robust <- function(model) {
  table <- coef_test(model, vcov = "CR2")
  list(se = I(table$SE), df = I(table$df_Satt), p_value = I(table$p_Satt))
}

tight <- lmerControl(optimizer = "bobyqa", optCtrl = list(rhoend = 1e-10), check.conv.singular = "ignore")
by_lmer <- function(data, formula, reml = TRUE, weights = NULL) {
  table <- read(data)
  do.call(lmer, list(as.formula(formula), table, reml, tight, weights = if (length(weights)) table[[weights]]))
}
lmer_case <- function(data, formula, reml = TRUE, weights = NULL, clusters = is.null(weights)) {
  model <- by_lmer(data, formula, reml, weights)
  table <- coef(summary(model))
  Filter(Negate(is.null), list(
    data = data, formula = formula, reml = reml, weights = weights, loglik = c(logLik(model)),
    aic = AIC(model), bic = BIC(model), singular = isSingular(model), sigma2 = sigma(model)^2,
    beta = as.list(fixef(model)), covariance = as.matrix(vcov(model)),
    satterthwaite = list(se = I(table[, 2]), df = I(table[, 3]), p_value = I(table[, 5])),
    robust = if (clusters) robust(model)
  ))
}
save_json(list(
  lmer_case("sleepstudy.csv", "Reaction ~ Days + (Days | Subject)"),
  lmer_case("orthodont.csv", "distance ~ age * Sex + (1 | Subject)"),
  lmer_case("cd4.csv", "cd4 ~ no_aids + time + time:zalcitabine + (time | id)"),
  lmer_case("oats.csv", "yield ~ Variety * nitro + (1 | Block/Variety)"),
  lmer_case("trial_complete.csv", "y ~ time + arm + x + (1 | site) + (1 | bed)", clusters = FALSE),
  lmer_case("trial_complete.csv", "y ~ time * arm + (time | id)", weights = "size"),
  lmer_case("sleepstudy.csv", "Reaction ~ Days + (Days || Subject)", reml = FALSE),
  lmer_case("unbalanced.csv", "y ~ x1 + x2 + (x1 | id)"),
  lmer_case("unbalanced.csv", "y ~ x1 + x2 + (x1 + x2 | id)", reml = FALSE),
  lmer_case("dyestuff2.csv", "Yield ~ 1 + (1 | Batch)"),
  lmer_case("oats.csv", "yield ~ nitro + (nitro | Block)"),
  lmer_case("oxide.csv", "Thickness ~ factor(Source) + (1 | Lot/Wafer)"),
  lmer_case("ergostool.csv", "effort ~ Type + (1 | Subject)", reml = FALSE),
  lmer_case("penicillin.csv", "diameter ~ 1 + (1 | plate) + (1 | sample)", clusters = FALSE),
  lmer_case("cases/trial.csv", "y ~ time + w + arm + (1 | site) + (time | id)"),
  lmer_case("trial_complete.csv", "y ~ time + x + offset(base) + (time | id) + (1 | bed)", FALSE, "size"),
  lmer_case("trial_complete.csv", "y ~ time + sex + (1 | site/id)", weights = "age")
), "lmer.json")

anova_case <- function(data, small, large, refit) {
  table <- suppressMessages(anova(by_lmer(data, small), by_lmer(data, large), refit = refit))
  list(
    data = data, formulas = c(small, large), reml = !refit, parameters = table$npar,
    loglik = table$logLik, statistic = table$Chisq[2], df = table$Df[2], p_value = table$`Pr(>Chisq)`[2]
  )
}
save_json(list(
  anova_case("orthodont.csv", "distance ~ age + (1 | Subject)", "distance ~ age * Sex + (1 | Subject)", TRUE),
  anova_case("oats.csv", "yield ~ nitro + (1 | Block)", "yield ~ factor(nitro) + (1 | Block/Variety)", TRUE),
  anova_case("sleepstudy.csv", "Reaction ~ Days + (Days || Subject)", "Reaction ~ Days + (Days | Subject)", FALSE),
  anova_case("sleepstudy.csv", "Reaction ~ Days + (1 | Subject)", "Reaction ~ Days + (Days | Subject)", FALSE)
), "anova.json")

# `formula` is simstudy's spelling of the model that the other arguments give to lme.
careful <- lmeControl(maxIter = 500, msMaxIter = 500, msMaxEval = 2000, niterEM = 100)
lme_case <- function(data, formula, fixed, random, ..., method = "REML", weights_column = NULL) {
  model <- do.call(lme, list(fixed, read(data), random, ..., method = method, control = careful))
  parts <- model$modelStruct
  Filter(Negate(is.null), list(
    data = data, formula = formula, reml = method == "REML", weights = weights_column,
    loglik = c(logLik(model)), aic = AIC(model), beta = as.list(fixef(model)),
    se = I(sqrt(diag(vcov(model)))), robust = robust(model),
    rho = if (length(parts$corStruct)) unname(coef(parts$corStruct, unconstrained = FALSE)),
    rows = I(1:12 - 1), residuals = unname(residuals(model))[1:12]
  ))
}
save_json(list(
  lme_case("orthodont.csv", "distance ~ age * Sex + (1 | Subject) + sigma(Sex)",
    distance ~ age * Sex, ~ 1 | Subject, weights = varIdent(form = ~ 1 | Sex)),
  lme_case("sleepstudy.csv", "Reaction ~ Days + (Days || Subject) + ar(Days | Subject)",
    Reaction ~ Days, list(Subject = pdDiag(~Days)), correlation = corAR1(form = ~ Days | Subject)),
  lme_case("ovary.csv", "follicles ~ sin(2*pi*Time) + cos(2*pi*Time) + (1 | Mare) + ar(1 | Mare)",
    follicles ~ sin(2 * pi * Time) + cos(2 * pi * Time), ~ 1 | Mare, correlation = corAR1()),
  lme_case("cd4.csv", "cd4 ~ no_aids + time + (1 | id) + sigma(no_aids + time) + ar(time | id)",
    cd4 ~ no_aids + time, ~ 1 | id, correlation = corCAR1(form = ~ time | id),
    weights = varComb(varExp(form = ~no_aids), varExp(form = ~time))),
  lme_case("dialyzer.csv",
    "rate ~ poly(pressure, 4, raw = TRUE) + factor(QB) + (pressure | Subject) + sigma(log(pressure))",
    rate ~ poly(pressure, 4, raw = TRUE) + factor(QB), ~ pressure | Subject, weights = varPower(form = ~pressure)),
  lme_case("trial_complete.csv", "y ~ time + x + (1 | site/id) + sigma(arm) + ar(time | id)",
    y ~ time + x, ~ 1 | site / id, weights = varIdent(form = ~ 1 | arm), correlation = corAR1(form = ~time)),
  lme_case("ovary.csv", "follicles ~ sin(2*pi*Time) + (1 | Mare) + ar(Time | Mare)",
    follicles ~ sin(2 * pi * Time), ~ 1 | Mare, correlation = corCAR1(form = ~Time), method = "ML"),
  lme_case("orthodont.csv", "distance ~ age + Sex + (age | Subject) + ar(1 | Subject)",
    distance ~ age + Sex, ~ age | Subject, correlation = corAR1()),
  lme_case("orthodont.csv", "distance ~ age + (1 | Subject) + sigma(Sex * factor(age > 10))",
    distance ~ age, ~ 1 | Subject, weights = varIdent(form = ~ 1 | Sex * I(age > 10)), method = "ML"),
  lme_case("sleepstudy.csv", "Reaction ~ Days + (1 | Subject) + sigma(Days) + ar(Days | Subject)",
    Reaction ~ Days, ~ 1 | Subject, weights = varExp(form = ~Days), correlation = corAR1(form = ~Days)),
  lme_case("oats.csv", "yield ~ nitro + (1 | Block/Variety) + sigma(Variety) + ar(1 | Block/Variety)",
    yield ~ nitro, ~ 1 | Block / Variety, weights = varIdent(form = ~ 1 | Variety), correlation = corAR1()),
  lme_case("trial_complete.csv", "y ~ time + (time | id) + sigma(sex) + ar(time | id)",
    y ~ time, ~ time | id, weights = varComb(varFixed(~ I(1 / size)), varIdent(form = ~ 1 | sex)),
    correlation = corAR1(form = ~time), weights_column = "size"),
  lme_case("trial_complete.csv", "y ~ time + arm + (1 | site) + ar(time | id)",
    y ~ time + arm, ~ 1 | site, correlation = corAR1(form = ~ time | site / id)),
  lme_case("ergostool.csv", "effort ~ Type + (1 | Subject) + sigma(Type)",
    effort ~ Type, ~ 1 | Subject, weights = varIdent(form = ~ 1 | Type))
), "lme.json")
