# Record emmeans' means and pairs, and glmmTMB's predictions and likelihood-ratio tests, in
# generalised_questions.json. Run it from this folder.
suppressMessages({
  library(glmmTMB)
  library(emmeans)
})
case <- function(data, formula, family, link, of, at = NULL, weights = NULL, against = NULL) {
  Filter(Negate(is.null), as.list(environment())[names(formals())])
}
ill <- "cbind(incidence, size - incidence) ~ factor(period) + (1 | herd)"
calls <- "SiblingNegotiation ~ FoodTreatment * SexParent + offset(log(BroodSize)) + (1 | Nest)"
fits <- "y ~ lbase * trt + lage + V4 + (1 | subject)"
cases <- list(
  case("cbpp.csv", ill, "binomial", "logit", "period",
    against = list(formula = "cbind(incidence, size - incidence) ~ (1 | herd)")
  ),
  case("cbpp.csv", paste(ill, "+ (1 | herd:period)"), "binomial", "logit", "period",
    against = list(formula = ill)
  ),
  case("cbpp.csv", ill, "binomial", "probit", "period"),
  case("cbpp.csv", "I(incidence / size) ~ factor(period) + (1 | herd)", "binomial", "cloglog",
    "period",
    weights = "size"
  ),
  case("contraception.csv", "y ~ poly(age, 2) + urban + factor(livch) + (urban | district)", "binomial",
    "logit", "livch", list(age = c(-5, 10)),
    against = list(formula = "y ~ age + urban + factor(livch) + (1 | district)")
  ),
  case("epil.csv", fits, "poisson", "log", "trt", list(lbase = c(-1, 1))),
  case("epil.csv", fits, "negative_binomial", "log", "trt", against = list(family = "poisson")),
  case("owls.csv", calls, "negative_binomial", "log", "FoodTreatment"),
  case("owls.csv", calls, "poisson", "log", c("FoodTreatment", "SexParent"), list(BroodSize = 1))
)
fitted_to <- function(data, case) {
  family <- list(binomial = binomial, poisson = poisson, negative_binomial = nbinom2)[[case$family]]
  weights <- if (!is.null(case$weights)) as.name(case$weights)
  do.call(glmmTMB, list(as.formula(case$formula), data, family(link = case$link), weights = weights))
}
columns <- function(grid, names, ...) {
  table <- as.data.frame(summary(grid, df = Inf, ...))
  lapply(setNames(as.list(table[setdiff(names(table), c("df", "null", "z.ratio"))]), names), I)
}
record <- function(case) {
  data <- read.csv(case$data)
  model <- fitted_to(data, case)
  by <- setdiff(names(case$at), case$of)
  # emmeans holds an offset at its own mean for glm and glmer, but not for glmmTMB.
  is_held <- case$data == "owls.csv" && is.null(case$at)
  held <- if (is_held) list(offset = mean(log(data$BroodSize)))
  question <- list(model, case$of, by = if (length(by)) by, at = as.list(case$at), data = data)
  grid <- suppressMessages(do.call(emmeans, c(question, held)))
  # New rows: fitted ones with their covariates moved, of which the last is in groups of its own.
  new <- data[c(2, 30, 45, 55), ]
  for (name in intersect(c("age", "lbase", "BroodSize"), names(new))) new[name] <- new[name] * 1.3
  known <- new[1:3, ]
  new[4, intersect(c("herd", "district", "subject", "Nest"), names(new))] <- 9999
  numbers <- c("estimate", "se", "lower", "upper")
  on_scale <- function(type) {
    has_no_ratio <- type == "response" && case$link %in% c("probit", "cloglog")
    differences <- pairs(if (has_no_ratio) regrid(grid) else grid)
    without <- predict(model, new, type = type, re.form = NA,
      allow.new.levels = TRUE
    )
    list(
      means = columns(grid, c(case$of, by, numbers), type = type),
      pairs = columns(differences, c("contrast", by, numbers, "p_value"), type = type, infer = TRUE),
      with_effects = c(predict(model, known, type = type), without[4]),
      without_effects = without,
      first_fitted = head(predict(model, type = type), 5)
    )
  }
  if (!is.null(case$against)) {
    test <- anova(fitted_to(data, modifyList(case, case$against)), model)
    case$test <- list(
      parameters = test$Df, aic = test$AIC, bic = test$BIC, statistic = test$Chisq[2],
      p_value = test$`Pr(>Chisq)`[2]
    )
  }
  # The new rows have neither the response nor the trials.
  needed <- intersect(names(new), all.vars(as.formula(case$formula)[[3]]))
  c(case, list(new = as.list(new[needed]), on_link = on_scale("link"), on_response = on_scale("response")))
}
json <- lapply(lapply(cases, record), jsonlite::toJSON, auto_unbox = TRUE, digits = I(7), na = "null")
writeLines(c("[", paste(json, collapse = ",\n"), "]"), "generalised_questions.json")
